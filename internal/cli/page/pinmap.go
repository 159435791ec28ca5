package page

const (
	pinRows      = 5 // the last one takes all workloads that are left
	pinRowHeight = 16
)

// pinMaps show who was pinned to each domain under placement alone. The workload with the most at stake is at the top.
func (s summary) pinMaps() []domainMap {
	pinned := byDomain[*workload]{}
	for i, w := range s.workloads {
		for _, p := range w.Samples {
			if !p.Pinned {
				continue
			}
			for _, id := range p.PlacedOn {
				pinned.add(id, p.Host, &s.workloads[i])
			}
		}
	}
	return pinned.maps(s.line, pinTiles)
}

func pinTiles(m *domainMap, pinned []*workload) (tiles []tile) {
	for row := range min(len(pinned), pinRows) {
		t := tileOf(pinned[row : row+1])
		if row == pinRows-1 {
			t = tileOf(pinned[row:])
		}
		t.Y, t.Height, t.Shared = float64(row*pinRowHeight), pinRowHeight, false
		tiles = append(tiles, t)
		m.Height = max(m.Height, (row+1)*pinRowHeight)
	}
	return tiles
}

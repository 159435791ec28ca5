# Makes one row of a Markdown table from all the runs of each scenario in the log of TestResults.
BEGIN {
	FS = "|"
	DAEMON = 4; SPLIT = 5; EARLY = 6; WORST = 7; SAID = 8; COST = 9
}

function number(cell) {
	gsub(/[^-0-9.]/, "", cell)
	return cell + 0
}

function range(row, column) {
	if (!((row, column) in low)) return "none"
	text = low[row, column] == high[row, column] ? low[row, column] : low[row, column] " to " high[row, column]
	return (row, column) in absent ? text ", or none" : text
}

sub(/.*: row /, "") {
	row = $1 + 0
	rows = row >= rows ? row + 1 : rows
	title[row] = $2 " | " $3
	for (column = DAEMON; column <= COST; column++) {
		if ($column == "none") {
			absent[row, column] = 1
			continue
		}
		first = !((row, column) in low)
		if (first || number($column) < number(low[row, column])) low[row, column] = $column
		if (first || number($column) > number(high[row, column])) high[row, column] = $column
	}
}

END {
	print "| Scenario | L3s × cores | cachepartd | Fixed split | `status` says | First 30 s | Worst workload | Cost |"
	print "|---|---|---|---|---|---|---|---|"
	for (row = 0; row < rows; row++) {
		# A factor on latency is worst where it is highest.
		early = low[row, EARLY] ~ /%/ ? low[row, EARLY] : high[row, EARLY]
		print "| " title[row] " | " range(row, DAEMON) " | " range(row, SPLIT) " | " range(row, SAID) " | " \
			early " | " low[row, WORST] " | " high[row, COST] " |"
	}
}

package main

import (
	"fmt"
	"html"
	"io"
	"strings"
)

// ratio is the best peer's CPU per request over ours, or 0 without a peer.
func (r *rowResult) ratio() float64 {
	best := 0.0
	for name, t := range r.medians {
		if name != ours && (best == 0 || t.cpu < best) {
			best = t.cpu
		}
	}
	return best / r.medians[ours].cpu
}

func (r *rowResult) ratioText() string {
	if r.ratio() == 0 {
		return "no peer"
	}
	return fmt.Sprintf("%.2f", r.ratio())
}

// printTables writes Markdown.
func printTables(out io.Writer, columns []string, results []rowResult) {
	head := "| Work | " + strings.Join(columns, " | ") + " |"
	rule := "|---|" + strings.Repeat("--:|", len(columns))
	cells := func(r *rowResult, cell func(turn) string) string {
		line := "| " + r.title + " |"
		for _, name := range columns {
			if t, ran := r.medians[name]; ran {
				line += " " + cell(t)
			}
			line += " |"
		}
		return line
	}
	fmt.Fprintf(out, "Server CPU per request, µs\n\n%s Best peer / ours | Target |\n%s--:|---|\n", head, rule)
	for _, r := range results {
		target := ""
		if r.target > 0 {
			target = fmt.Sprintf("%.2f", r.target)
			if r.ratio() < r.target {
				target += ", missed"
			}
		}
		fmt.Fprintf(out, "%s %s | %s |\n", cells(&r, func(t turn) string { return fmt.Sprintf("%.1f", t.cpu) }), r.ratioText(), target)
	}
	fmt.Fprintf(out, "\nThousands of requests a second / p99 in ms / resident MiB\n\n%s\n%s\n", head, rule)
	for _, r := range results {
		fmt.Fprintln(out, cells(&r, func(t turn) string {
			p99 := "-"
			if t.p99 > 0 {
				p99 = fmt.Sprintf("%.1f", t.p99.Seconds()*1000)
			}
			return fmt.Sprintf("%.1f / %s / %d", t.perSecond/1000, p99, t.rss>>20)
		}))
	}
}

var colours = map[string]string{ours: "#1a6fdb", baseline: "#5b6470", nginx: "#5b6470", varnish: "#8d96a3", trafficServer: "#bcc3cd"}

// drawChart gives each row its own scale, since they differ a hundredfold.
func drawChart(results []rowResult) string {
	const width, left, longest, bar, gap = 760, 250, 330, 15, 16
	var body strings.Builder
	y := 52
	for _, r := range results {
		slowest := 0.0
		for _, t := range r.medians {
			slowest = max(slowest, t.cpu)
		}
		fmt.Fprintf(&body, `<text x="16" y="%d" font-weight="600">%s</text>`+"\n", y+11, html.EscapeString(r.title))
		fmt.Fprintf(&body, `<text x="16" y="%d" fill="#5b6470">best peer / ours: %s</text>`+"\n", y+11+bar, r.ratioText())
		for _, name := range r.servers {
			length := int(longest * r.medians[name].cpu / slowest)
			fmt.Fprintf(&body, `<rect x="%d" y="%d" width="%d" height="%d" fill="%s"/><text x="%d" y="%d">%.1f µs %s</text>`+"\n",
				left, y, length, bar-2, colours[name], left+length+6, y+11, r.medians[name].cpu, name)
			y += bar
		}
		y += gap
	}
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="12" fill="#1b1f24">
<rect width="100%%" height="100%%" fill="#fff"/>
<text x="16" y="28" font-size="15" font-weight="600">Server CPU per request (shorter is better)</text>
%s</svg>
`, width, y, body.String())
}

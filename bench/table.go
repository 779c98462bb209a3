package main

import (
	"fmt"
	"io"
	"math"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/dustin/go-humanize"
)

const lineWidth = 110

// table is what one row of the comparison found.
type table struct {
	row, title, method string
	lines              [][]string
	verdicts           []verdict
}

type verdict struct{ row, what, measured, target, outcome string }

func (t *table) describe(title, method string, args ...any) {
	t.title, t.method = title, fmt.Sprintf(method, args...)
}

func (t *table) columns(names ...string) { t.lines = append(t.lines, append([]string{""}, names...)) }

func (t *table) add(contender string, figures ...float64) {
	line := []string{contender}
	for _, figure := range figures {
		line = append(line, number(figure))
	}
	t.lines = append(t.lines, line)
}

func (t *table) judge(what, measured, target string, isMet bool) {
	outcome := "MISSED"
	if isMet {
		outcome = "met"
	}
	t.verdicts = append(t.verdicts, verdict{t.row, what, measured, "target " + target, outcome})
}

// judgeRatio takes a ratio that is above 1 where ours is better.
func (t *table) judgeRatio(what string, ratio, target float64) {
	t.judge(what, number(ratio)+"×", number(target)+"×", ratio >= target)
}

// noteRatio is judgeRatio where there is no target.
func (t *table) noteRatio(what string, ratio float64) {
	outcome := "ours wins"
	if ratio < 1 {
		outcome = "the peer wins"
	}
	t.verdicts = append(t.verdicts, verdict{t.row, what, number(ratio) + "×", "no target", outcome})
}

func (t *table) print(w io.Writer, took time.Duration) {
	_, _ = fmt.Fprintf(w, "\n== %s (%s, %.0f s)\n%s\n\n", t.title, t.row, took.Seconds(), wrap(t.method))
	printAligned(w, t.lines)
	_, _ = fmt.Fprintln(w)
	printVerdicts(w, t.verdicts)
}

func printVerdicts(w io.Writer, verdicts []verdict) {
	var lines [][]string
	for _, v := range verdicts {
		lines = append(lines, []string{v.row, v.what, v.measured, v.target, v.outcome})
	}
	printAligned(w, lines)
}

func printAligned(w io.Writer, lines [][]string) {
	aligned := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	for _, line := range lines {
		_, _ = fmt.Fprintln(aligned, "  "+strings.Join(line, "\t"))
	}
	_ = aligned.Flush()
}

func number(figure float64) string {
	if math.Abs(figure) >= 100 {
		return humanize.Comma(int64(math.Round(figure)))
	}
	return fmt.Sprintf("%.3g", math.Round(figure*1000)/1000)
}

func wrap(text string) string {
	var lines []string
	for _, word := range strings.Fields(text) {
		if last := len(lines) - 1; last >= 0 && len(lines[last])+len(word) < lineWidth {
			lines[last] += " " + word
		} else {
			lines = append(lines, word)
		}
	}
	return strings.Join(lines, "\n")
}

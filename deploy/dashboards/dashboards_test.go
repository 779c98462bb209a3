package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestFilesAreUpToDate(t *testing.T) {
	files, err := generate()
	must(t, err)
	for path, want := range files {
		if got, _ := os.ReadFile(path); !bytes.Equal(got, want) {
			t.Errorf("%s is out of date; use: go run .", path)
		}
	}
}

func TestPanelsFitAndDoNotOverlap(t *testing.T) {
	dashboards, err := readDashboards()
	must(t, err)
	for _, w := range dashboards {
		for i, p := range w.Panels {
			a := p.GridPos
			if a.W < 1 || a.H < 1 || a.X+a.W > gridWidth {
				t.Errorf("%s: %s is at %+v", w.Title, p.Title, a)
			}
			for _, other := range w.Panels[:i] {
				if b := other.GridPos; a.X < b.X+b.W && b.X < a.X+a.W && a.Y < b.Y+b.H && b.Y < a.Y+a.H {
					t.Errorf("%s: %s overlaps %s", w.Title, p.Title, other.Title)
				}
			}
		}
	}
}

// A rule on a metric that nothing exports would pass its own test, and never fire.
func TestAlertsNameRealMetrics(t *testing.T) {
	var source strings.Builder
	for _, pattern := range []string{"../../internal/unitd/testdata/*-metrics.txt", "../../internal/stationd/metrics.go", "../../internal/load/serve.go"} {
		paths, _ := filepath.Glob(pattern)
		for _, path := range paths {
			content, err := os.ReadFile(path)
			must(t, err)
			source.Write(content)
		}
	}
	for _, a := range alerts() {
		for _, name := range regexp.MustCompile(`\b(?:mss|mu|cellcache_load)_(\w+)`).FindAllStringSubmatch(a.query, -1) {
			if !strings.Contains(source.String(), name[0]+" ") && !strings.Contains(source.String(), `"`+name[1]+`"`) {
				t.Errorf("%s: nothing exports %s", a.name, name[0])
			}
		}
	}
}

func promtool(t *testing.T, args ...string) {
	t.Helper()
	program := os.Getenv("PROMTOOL")
	if program == "" {
		t.Skip("set PROMTOOL, or use make test-alerts")
	}
	if output, err := exec.CommandContext(t.Context(), program, args...).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
}

func TestPromtoolAcceptsTheConfigurationAndRules(t *testing.T) {
	promtool(t, "check", "config", "../prometheus/prometheus.yml")
	promtool(t, "check", "rules", "--lint-fatal", rulesPath)
}

func TestEachAlertFiresAndOnlyWhenItShould(t *testing.T) {
	rules, err := filepath.Abs(rulesPath)
	must(t, err)
	tests := fmt.Sprintf("rule_files: [%q]\nevaluation_interval: 2s\ntests:\n", rules)
	for _, a := range alerts() {
		for firing, values := range []string{a.well, a.ill} {
			tests += fmt.Sprintf(`  - interval: 2s
    input_series: [{series: %q, values: %q}]
    promql_expr_test:
      - expr: count(ALERTS{alertname=%q, alertstate="firing"}) or vector(0)
        eval_time: 100s
        exp_samples: [{labels: "{}", value: %d}]
`, a.series, values, a.name, firing)
		}
	}
	path := filepath.Join(t.TempDir(), "tests.yml")
	must(t, os.WriteFile(path, []byte(tests), 0o600))
	promtool(t, "test", "rules", path)
}

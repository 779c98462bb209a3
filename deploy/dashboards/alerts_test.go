package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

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

// trial gives the values of some series, and says how many alerts fire 100 s later.
type trial struct {
	series map[string]string
	// which narrows the alerts that are counted.
	which  string
	firing int
}

func named(alert string) string { return fmt.Sprintf(",alertname=%q", alert) }

func try(t *testing.T, trials ...trial) {
	t.Helper()
	rules, err := filepath.Abs(rulesPath)
	must(t, err)
	var tests strings.Builder
	fmt.Fprintf(&tests, "rule_files: [%q]\nevaluation_interval: 2s\ntests:\n", rules)
	for _, trial := range trials {
		tests.WriteString("  - interval: 2s\n    input_series:\n")
		for series, values := range trial.series {
			fmt.Fprintf(&tests, "      - {series: %q, values: %q}\n", series, values)
		}
		fmt.Fprintf(&tests, `    promql_expr_test:
      - expr: count(ALERTS{alertstate="firing"%s}) or vector(0)
        eval_time: 100s
        exp_samples: [{labels: "{}", value: %d}]
`, trial.which, trial.firing)
	}
	path := filepath.Join(t.TempDir(), "tests.yml")
	must(t, os.WriteFile(path, []byte(tests.String()), 0o600))
	promtool(t, "test", "rules", path)
}

func TestEachAlertFires(t *testing.T) {
	var trials []trial
	for _, a := range alerts() {
		if a.series == "" || a.well == "" || a.ill == "" {
			t.Fatalf("%s has no test", a.name)
		}
		trials = append(trials, trial{map[string]string{a.series: a.ill}, named(a.name), 1}, trial{map[string]string{a.series: a.well}, named(a.name), 0})
	}
	try(t, trials...)
}

func TestNoAlertFiresWhenAllIsWell(t *testing.T) {
	well := map[string]string{}
	for _, a := range alerts() {
		well[a.series] = a.well
	}
	try(t, trial{series: well})
}

func TestAnUnknownAgeIsTooOld(t *testing.T) {
	try(t, trial{map[string]string{"mu_snapshot_age_seconds": "Inf"}, named("UnitStale"), 1},
		trial{map[string]string{"mss_ctnc_lag_seconds": "Inf"}, named("CtncStalled"), 1})
}

func TestStalenessFollowsThePeriod(t *testing.T) {
	try(t, trial{map[string]string{"mu_snapshot_age_seconds": "3", "mss_period_seconds": "0.5"}, named("UnitStale"), 1},
		trial{map[string]string{"mu_snapshot_age_seconds": "30", "mss_period_seconds": "10"}, named("UnitStale"), 0})
}

package main

import (
	"encoding/json"

	"github.com/grafana/grafana-foundation-sdk/go/cog"
	"github.com/grafana/grafana-foundation-sdk/go/cog/variants"
	"github.com/grafana/grafana-foundation-sdk/go/common"
	"github.com/grafana/grafana-foundation-sdk/go/dashboard"
	"github.com/grafana/grafana-foundation-sdk/go/prometheus"
	"github.com/grafana/grafana-foundation-sdk/go/stat"
	"github.com/grafana/grafana-foundation-sdk/go/timeseries"
)

const gridWidth = 24

var datasource = common.DataSourceRef{Type: new("prometheus"), Uid: new("prometheus")}

// board is a dashboard.
type board struct {
	name, title string
	// variable, if set, is chosen at the top from the values of a label.
	variable *variable
	rows     []row
}

type variable struct{ name, label, of string }

// row is panels side by side, which share the width.
type row struct {
	title  string
	panels []panel
}

// panel is a graph, or with levels a single figure in their colours.
type panel struct {
	title, about, unit string
	lines              []line
	levels             []level
}

type line struct{ legend, query string }

// level is the colour of a figure from a value on; the first is that of all below.
type level struct {
	from  float64
	color string
}

func graph(title, unit, about string, lines ...line) panel {
	return panel{title: title, about: about, unit: unit, lines: lines}
}

func figure(title, unit, about, query string, levels ...level) panel {
	return panel{title: title, about: about, unit: unit, lines: []line{{title, query}}, levels: levels}
}

var (
	neutral   = []level{{0, "blue"}}
	badIfAny  = []level{{0, "green"}, {1, "red"}}
	warnIfAny = []level{{0, "green"}, {1, "orange"}}
)

func (b board) render() ([]byte, error) {
	builder := dashboard.NewDashboardBuilder("cellcache: "+b.title).Uid("cellcache-"+b.name).Tags([]string{"cellcache"}).
		Refresh("5s").Time("now-5m", "now").Tooltip(dashboard.DashboardCursorSyncCrosshair).
		Link(dashboard.NewDashboardLinkBuilder("Dashboards").Type(dashboard.DashboardLinkTypeDashboards).Tags([]string{"cellcache"}).KeepTime(true)).
		Annotation(dashboard.NewAnnotationQueryBuilder().Name("Faults").Datasource(datasource).Enable(true).IconColor("orange").
			Expr("cellcache_load_fault_active == 1").TitleFormat("{{kind}}").Step("2s"))
	if v := b.variable; v != nil {
		query := "label_values(" + v.of + ", " + v.label + ")"
		builder.WithVariable(dashboard.NewQueryVariableBuilder(v.name).Datasource(datasource).Query(dashboard.StringOrMap{String: &query}).Definition(query).
			Refresh(dashboard.VariableRefreshOnTimeRangeChanged).Sort(dashboard.VariableSortAlphabeticalAsc))
	}
	var id uint32
	for _, r := range b.rows {
		id++
		builder.WithRow(dashboard.NewRowBuilder(r.title).Id(id))
		for _, p := range r.panels {
			id++
			builder.WithPanel(p.builder(id, gridWidth/uint32(len(r.panels))))
		}
	}
	built, err := builder.Build()
	if err != nil {
		return nil, err
	}
	content, err := json.MarshalIndent(built, "", "  ")
	return append(content, '\n'), err
}

func (p panel) builder(id, width uint32) cog.Builder[dashboard.Panel] {
	var targets []cog.Builder[variants.Dataquery]
	for i, l := range p.lines {
		target := prometheus.NewDataqueryBuilder().RefId(string(rune('A' + i))).Expr(l.query).LegendFormat(l.legend).Range()
		if p.levels != nil {
			target.Instant()
		}
		targets = append(targets, target)
	}
	if p.levels == nil {
		return timeseries.NewPanelBuilder().Id(id).Title(p.title).Description(p.about).Unit(p.unit).Datasource(datasource).Targets(targets).
			Span(width).Height(8).Min(0).FillOpacity(8).
			Legend(common.NewVizLegendOptionsBuilder().ShowLegend(true).DisplayMode(common.LegendDisplayModeList).Placement(common.LegendPlacementBottom)).
			Tooltip(common.NewVizTooltipOptionsBuilder().Mode(common.TooltipDisplayModeMulti).Sort(common.SortOrderDescending))
	}
	steps := []dashboard.Threshold{{Color: p.levels[0].color}}
	for _, l := range p.levels[1:] {
		steps = append(steps, dashboard.Threshold{Value: &l.from, Color: l.color})
	}
	return stat.NewPanelBuilder().Id(id).Title(p.title).Description(p.about).Unit(p.unit).Datasource(datasource).Targets(targets).
		Span(width).Height(4).ColorMode(common.BigValueColorModeBackground).GraphMode(common.BigValueGraphModeNone).
		ReduceOptions(common.NewReduceDataOptionsBuilder().Calcs([]string{"lastNotNull"})).
		Thresholds(dashboard.NewThresholdsConfigBuilder().Mode(dashboard.ThresholdsModeAbsolute).Steps(steps))
}

package main

import (
	"strconv"

	"github.com/grafana/grafana-foundation-sdk/go/cog"
	"github.com/grafana/grafana-foundation-sdk/go/cog/variants"
	"github.com/grafana/grafana-foundation-sdk/go/common"
	"github.com/grafana/grafana-foundation-sdk/go/dashboard"
	"github.com/grafana/grafana-foundation-sdk/go/prometheus"
	"github.com/grafana/grafana-foundation-sdk/go/stat"
	"github.com/grafana/grafana-foundation-sdk/go/timeseries"
)

func (p panel) builder(id, width uint32) cog.Builder[dashboard.Panel] {
	if p.levels == nil {
		return p.graph().Id(id).Span(width)
	}
	return p.figure().Id(id).Span(width)
}

func refID(i int) string { return string(rune('A' + i)) }

func (l line) target(i int) *prometheus.DataqueryBuilder {
	return prometheus.NewDataqueryBuilder().RefId(refID(i)).Expr(l.query).LegendFormat(l.legend)
}

type dataLink struct {
	Title string `json:"title"`
	URL   string `json:"url"`
}

func linkTo(board, label string) []dataLink {
	return []dataLink{{"Show this " + board, "/d/cellcache-" + board + "?var-" + board + "=${__field.labels." + label + "}&${__url_time_range}"}}
}

var linksByLegend = map[string][]dataLink{
	"{{instance}}": linkTo("unit", "instance"),
	"{{cell}}":     linkTo("cell", "cell"),
	"{{station}}":  linkTo("cell", "station"),
}

// shading makes a series of 0 and 1 a band of the graph's full height.
var shading = []dashboard.DynamicConfigValue{
	{Id: "unit", Value: "bool_yes_no"},
	{Id: "max", Value: 1},
	{Id: "color", Value: dashboard.FieldColor{Mode: dashboard.FieldColorModeIdFixed, FixedColor: new("red")}},
	{Id: "custom.axisPlacement", Value: common.AxisPlacementHidden},
	{Id: "custom.lineInterpolation", Value: common.LineInterpolationStepAfter},
	{Id: "custom.lineWidth", Value: 0},
	{Id: "custom.fillOpacity", Value: 25},
}

func (p panel) graph() *timeseries.PanelBuilder {
	b := timeseries.NewPanelBuilder().Title(p.title).Description(p.about).Unit(p.unit).Datasource(datasource).
		Height(8).Min(0).FillOpacity(8).
		Legend(common.NewVizLegendOptionsBuilder().ShowLegend(true).DisplayMode(common.LegendDisplayModeList).Placement(common.LegendPlacementBottom)).
		Tooltip(common.NewVizTooltipOptionsBuilder().Mode(common.TooltipDisplayModeMulti).Sort(common.SortOrderDescending))
	for i, l := range p.lines {
		b.WithTarget(l.target(i).Range())
		if links := linksByLegend[l.legend]; links != nil {
			b.OverrideByQuery(refID(i), []dashboard.DynamicConfigValue{{Id: "links", Value: links}})
		}
	}
	if p.shade != nil {
		b.WithTarget(p.shade.target(len(p.lines)).Range()).OverrideByQuery(refID(len(p.lines)), shading)
	}
	if p.limit != 0 {
		b.Thresholds(thresholds([]level{{0, "green"}, {p.limit, "red"}})).
			ThresholdsStyle(common.NewGraphThresholdsStyleConfigBuilder().Mode(common.GraphThresholdsStyleModeDashed))
	}
	return b
}

func (p panel) figure() *stat.PanelBuilder {
	// Without this, a figure that has no data takes its first colour, and looks well.
	missing := dashboard.NewSpecialValueMap()
	missing.Options.Match = dashboard.SpecialValueMatchNullAndNan
	missing.Options.Result = dashboard.ValueMappingResult{Text: new("no data"), Color: new("gray")}
	unknown := dashboard.NewValueMap()
	unknown.Options = map[string]dashboard.ValueMappingResult{strconv.Itoa(unknownAge): {Text: new("unknown"), Color: new("red")}}
	return stat.NewPanelBuilder().Title(p.title).Description(p.about).Unit(p.unit).Datasource(datasource).
		Targets([]cog.Builder[variants.Dataquery]{p.lines[0].target(0).Instant()}).
		Height(4).ColorMode(common.BigValueColorModeBackground).GraphMode(common.BigValueGraphModeNone).
		ReduceOptions(common.NewReduceDataOptionsBuilder().Calcs([]string{"lastNotNull"})).
		Mappings([]dashboard.ValueMapping{{SpecialValueMap: missing}, {ValueMap: unknown}}).Thresholds(thresholds(p.levels))
}

func thresholds(levels []level) *dashboard.ThresholdsConfigBuilder {
	steps := []dashboard.Threshold{{Color: levels[0].color}}
	for _, l := range levels[1:] {
		steps = append(steps, dashboard.Threshold{Value: &l.from, Color: l.color})
	}
	return dashboard.NewThresholdsConfigBuilder().Mode(dashboard.ThresholdsModeAbsolute).Steps(steps)
}

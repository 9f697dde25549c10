// Charts. Labels are painted on a canvas, and legends and tooltips are built from text nodes.

/** Draws once the element is on the page, and frees the chart when it leaves. `legend` has [name, colour] pairs. */
function chart(label, option, legend = [], downloaded = null) {
  const canvas = el("div");
  const plot = Object.assign(el("div.plot", canvas), { role: "img", ariaLabel: label });
  let drawn;
  const observer = new ResizeObserver(() => {
    if (!plot.isConnected) {
      observer.disconnect();
      drawn?.dispose();
    } else if (drawn) {
      drawn.resize();
    } else {
      drawn = echarts.init(canvas);
      drawn.setOption({
        animation: false,
        textStyle: { fontFamily: getComputedStyle(document.body).fontFamily },
        grid: { left: 2, right: 8, top: 10, bottom: 2, outerBoundsMode: "same", outerBoundsContain: "all" },
        ...option,
      });
    }
  });
  observer.observe(plot);
  const keys = legend.map(([name, shade]) => el("span", swatch(shade), name));
  return el("div.figure", plot, keys.length > 0 && el("div.legend", keys, downloaded && downloadButton(downloaded)));
}

/** `describe` gives a title and rows of [name, text, colour] for a data index. Rows with no value are left out. */
function tooltip(describe, trigger = "axis") {
  return {
    trigger,
    confine: true,
    transitionDuration: 0,
    backgroundColor: colour("card"),
    borderColor: colour("line"),
    textStyle: { color: colour("ink") },
    axisPointer: { lineStyle: { color: colour("faint") } },
    formatter(points) {
      const [title, rows] = describe([points].flat()[0].dataIndex);
      const known = rows.filter((row) => row && row[1] !== NONE);
      const cells = known.map(([name, text, shade]) => [
        el("span", shade && swatch(shade), name),
        el("span.number", text),
      ]);
      return el("div.tip", el("b", title), cells);
    },
  };
}

function categoryAxis(data, formatter, more = {}) {
  return {
    type: "category",
    data,
    axisTick: { show: false },
    axisLine: { onZero: false, lineStyle: { color: colour("line") } },
    axisLabel: { color: colour("muted"), fontSize: 11, formatter, hideOverlap: true },
    nameLocation: "middle",
    nameGap: 28,
    nameTextStyle: { color: colour("muted") },
    ...more,
  };
}

function dayAxis(days, boundaryGap = false, dayOf = firstDayOf) {
  const span = daysBetween(days[0], days.at(-1));
  const axis = categoryAxis(days, (day) => (span > 300 ? longDay : shortDay)(dayOf(day)), { boundaryGap });
  if (days.length > 20 && period.unit === "day") axis.axisLabel.interval = 7 * Math.ceil(days.length / 56) - 1;
  return axis;
}

function valueAxis(formatter = compact, more = {}) {
  return {
    type: "value",
    splitNumber: 4,
    splitLine: { lineStyle: { color: faded(colour("line"), 0.7) } },
    axisLabel: { color: colour("muted"), fontSize: 11, formatter },
    ...more,
  };
}

function line(data, shade, style = {}, more = {}) {
  // A value with no neighbour has no line to show it.
  const alone = (i) => data[i] != null && data[i - 1] == null && data[i + 1] == null;
  return {
    type: "line",
    data: data.map((value, i) => (alone(i) ? { value, symbol: "circle" } : value)),
    symbol: "none",
    symbolSize: 4,
    showAllSymbol: true,
    color: shade,
    lineStyle: { width: 2, join: "round", ...style },
    emphasis: { disabled: true },
    ...more,
  };
}

function ribbon(name, low, high, shade) {
  const stacked = { stack: name, stackStrategy: "all", z: 1 };
  const widths = high.map((value, i) => (value == null ? null : value - low[i]));
  return [
    line(low, shade, { width: 0 }, stacked),
    line(widths, shade, { width: 0 }, { ...stacked, areaStyle: { color: shade, opacity: 1 } }),
  ];
}

/** Shades each [first, last] range of data indexes. */
function shading(ranges, shade, text = "") {
  return {
    silent: true,
    itemStyle: { color: shade },
    label: { position: "insideTopLeft", color: colour("muted"), fontSize: 11, formatter: () => text },
    data: ranges.map(([first, last]) => [{ xAxis: first }, { xAxis: last }]),
  };
}

/** `parts` has a [name, values, colour] for each layer, and `total` is one more, drawn as a line over them. */
function stackChart(label, days, parts, format, { lines = [], nameOf = periodName, dayOf, ...more } = {}) {
  const bars = days.length <= 40 || parts.some(([, data]) => data.some((value) => value < 0));
  const layer = ([, data, shade]) =>
    bars
      ? {
          type: "bar",
          stack: "all",
          data,
          color: shade,
          barMaxWidth: 72,
          barCategoryGap: "22%",
          emphasis: { disabled: true },
        }
      : line(data, shade, { width: 0 }, { stack: "all", stackStrategy: "all", areaStyle: { opacity: 0.9 } });
  const rows = (i) => parts.map(([name, data, shade]) => data[i] !== 0 && [name, format(data[i]), shade]).reverse();
  const option = {
    xAxis: dayAxis(days, bars, dayOf),
    yAxis: valueAxis(),
    series: [...parts.map(layer), ...lines.map(([, data, shade]) => line(data, shade, { width: 1.6 }, { z: 3 }))],
    tooltip: tooltip((i) => [nameOf(days[i]), [...lines.map(([name, data, shade]) => [name, amount(data[i]), shade]), ...rows(i)]]),
    ...more,
  };
  return chart(
    label,
    option,
    [...lines, ...parts].map(([name, , shade]) => [name, shade]),
    rowsByDay(days, [...lines, ...parts]),
  );
}

function weightsChart(days, parts, more) {
  const negative = parts.some(([, data]) => data.some((weight) => weight < 0));
  const yAxis = valueAxis((value) => percent(value, 0), negative ? {} : { max: 1, interval: 0.25 });
  const used = parts.filter(([, data]) => data.some((weight) => weight !== 0));
  return stackChart("The models' weights over time", days, used, percent, { yAxis, nameOf: fullDay, dayOf: (night) => night, ...more });
}

/** `parts` has a [name, values, colour, line style] for each line. */
function linesChart(label, days, parts, more, downloaded = rowsByDay(days, parts)) {
  const option = {
    xAxis: dayAxis(days),
    yAxis: valueAxis(),
    series: parts.map(([, data, shade, style]) => line(data, shade, style)),
    tooltip: tooltip((i) => [periodName(days[i]), parts.map(([name, data, shade]) => [name, amount(data[i]), shade])]),
    ...more,
  };
  return chart(
    label,
    option,
    parts.map(([name, , shade]) => [name, shade]),
    downloaded,
  );
}

<template>
  <div ref="canvas" :class="['chart', 'chart-' + name]"></div>
</template>
<script>
// The option arrives as JSON text. As an object, the widget layer and Vue would each walk through
// thousands of points on every frame.
module.exports = {
  mounted() {
    this.receive();
    requirejs([`${window.solara.cdn}/echarts@5.4.0/dist/echarts.js`], (echarts) => {
      if (!this.$refs.canvas) return;
      this.chart = echarts.init(this.$refs.canvas);
      this.chart.on("click", (event) => this.pick(event.data));
      this.tip = Object.assign(document.createElement("span"), { className: "tip" });
      this.$refs.canvas.append(this.tip);
      this.chart.getZr().on("mousemove", this.point).on("globalout", () => { this.tip.textContent = ""; });
      this.resizer = new ResizeObserver(() => { this.chart.resize(); this.draw(); });
      this.resizer.observe(this.$refs.canvas);
      this.draw();
    });
  },
  beforeDestroy() {
    if (!this.chart) return;
    this.resizer.disconnect();
    this.chart.dispose();
  },
  watch: { option() { this.receive(); this.draw(); } },
  methods: {
    // A message with `after` has only the points that are new since that one; see feed.py.
    receive() {
      const message = JSON.parse(this.option);
      if (message.after !== undefined) {
        if (!this.whole || this.whole.serial !== message.after) return this.lost(null);
        message.series.forEach((one, at) => {
          one.data = this.whole.series[at].data.slice(one.drop).concat(one.data);
        });
      }
      this.whole = message;
    },
    draw() {
      if (!this.chart || !this.whole) return;
      const { series, ...rest } = this.whole;
      const option = { ...JSON.parse(JSON.stringify(rest)), series };
      // Long numbers would be cut off at the left edge.
      for (const axis of [option.yAxis].flat()) {
        if (axis.type !== "category") axis.axisLabel = { ...axis.axisLabel, formatter: this.brief };
      }
      this.enlarge(option, parseFloat(getComputedStyle(document.documentElement).fontSize) / 16);
      // Merging keeps the chart's parts, which is far quicker than building them again.
      const notMerge = option.after === undefined || this.drawn !== option.after;
      this.drawn = option.serial;
      // Bars: as many as there is room to name. After that, the reader's own scrolling stands.
      if (option.dataZoom && notMerge) option.dataZoom[0].endValue = Math.floor(this.chart.getWidth() / 34);
      else delete option.dataZoom;
      if (option.hover) option.tooltip.formatter = (cell) => this.whole.hover[cell.data[3]];
      this.chart.setOption(option, { notMerge, lazyUpdate: true });
    },
    // Name the bank whose line or mark is nearest to the pointer.
    point({ offsetX, offsetY }) {
      let best = { gap: 12, who: "" };
      const lines = this.whole.series.filter((one) => one.who);
      const [time] = lines.length ? this.chart.convertFromPixel("grid", [offsetX, offsetY]) : [];
      for (const one of lines) {
        for (const point of one.data.filter((point) => Math.abs(point[0] - time) < 8 && point[1])) {
          const [x, y] = this.chart.convertToPixel("grid", point);
          const gap = Math.hypot(x - offsetX, y - offsetY);
          if (gap < best.gap) best = { gap, who: point[2] || one.who };
        }
      }
      this.tip.textContent = best.who;
      Object.assign(this.tip.style, { left: `${offsetX + 10}px`, top: `${Math.max(offsetY - 24, 0)}px` });
    },
    brief(value) {
      const size = Math.abs(value);
      if (size >= 1e15 || (size && size < 1e-3)) return Number(value.toPrecision(3)).toExponential();
      const notation = size >= 1e4 ? "compact" : "standard";
      return value.toLocaleString("en", { notation, maximumSignificantDigits: 4 });
    },
    // On a large screen the page's text grows, and the charts' must follow.
    enlarge(option, factor) {
      if (factor <= 1) return;
      const text = { fontSize: 12 * factor };
      for (const side in option.grid) option.grid[side] *= factor;
      for (const axis of [option.xAxis, option.yAxis].flat()) {
        axis.axisLabel = { ...axis.axisLabel, ...text };
        axis.nameGap *= factor;
      }
      option.textStyle = option.legend.textStyle = text;
      if (option.title) option.title.textStyle.fontSize *= factor;
    },
  },
};
</script>

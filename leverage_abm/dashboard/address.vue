<template>
  <span style="display: none"></span>
</template>

<script>
// replaceState leaves the Back button alone, which a new entry for each slider move would not.
// Browsers allow only about three calls a second, so the latest may have to wait its turn.
module.exports = {
  mounted() { this.shownAt = -Infinity; this.show(); },
  beforeDestroy() { clearTimeout(this.timer); },
  watch: { query() { this.show(); }, playing() { this.show(); }, step() { this.showSoon(); } },
  methods: {
    show() {
      clearTimeout(this.timer);
      this.shownAt = performance.now();
      if (this.query) history.replaceState(history.state, "", `?${this.query}&step=${this.step}`);
    },
    showSoon() {
      clearTimeout(this.timer);
      const wait = this.playing ? this.shownAt + 400 - performance.now() : 0;
      if (wait > 0) this.timer = setTimeout(() => this.show(), wait);
      else this.show();
    },
  },
};
</script>

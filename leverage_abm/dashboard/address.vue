<template>
  <span style="display: none"></span>
</template>

<script>
// Each action is one entry of the browser's history, whose state has its place among ours.
// Browsers allow only about three calls a second, so a new step may have to wait its turn.
module.exports = {
  mounted() {
    this.first = (history.state || {}).place || 0;
    this.at = this.seen = 0;
    this.shownAt = -Infinity;
    this.returned = (event) => {
      this.at = ((event.state || {}).place || 0) - this.first;
      this.isMoving = false;
      if (this.at === this.place) this.show();
      else this.moved([this.at, location.search.slice(1)]);
    };
    window.addEventListener("popstate", this.returned);
    this.show();
  },
  beforeDestroy() { clearTimeout(this.timer); window.removeEventListener("popstate", this.returned); },
  computed: { shown() { return [this.query, this.place, this.actions, this.playing].join(); } },
  watch: { shown() { this.showSoon(0); }, step() { this.showSoon(this.playing ? 400 : 0); } },
  methods: {
    show() {
      if (!this.query || this.isMoving) return;
      const isNew = this.actions !== this.seen;
      if (!isNew && this.place !== this.at) {  // Undo or Redo
        this.isMoving = true;
        return history.go(this.place - this.at);
      }
      [this.seen, this.at, this.shownAt] = [this.actions, this.place, performance.now()];
      const state = { ...history.state, place: this.first + this.place };
      history[isNew ? "pushState" : "replaceState"](state, "", `?${this.query}&step=${this.step}`);
    },
    showSoon(gap) {
      clearTimeout(this.timer);
      this.timer = setTimeout(() => this.show(), Math.max(this.shownAt + gap - performance.now(), 0));
    },
  },
};
</script>

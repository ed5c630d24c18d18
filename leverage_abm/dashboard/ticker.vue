<template>
  <span style="display: none"></span>
</template>
<script>
// The browser asks for each frame, and is never more than one ahead of its drawing. So frames never
// queue up, and a tab that is hidden or closed costs the server nothing.
module.exports = {
  mounted() { this.lastAsked = 0; this.schedule(); },
  beforeDestroy() { this.cancel(); },
  watch: { frame() { this.schedule(); }, playing() { this.schedule(); } },
  methods: {
    cancel() {
      clearTimeout(this.timer);
      clearTimeout(this.patience);
      cancelAnimationFrame(this.painting);
    },
    wait() { return Math.max(this.lastAsked + this.interval - performance.now(), 0); },
    ask() {
      this.lastAsked = performance.now();
      this.tick(this.frame);
      // A dropped connection loses the question or its answer, and nothing else would ask again.
      this.patience = setTimeout(() => this.schedule(), 3000);
    },
    schedule() {
      this.cancel();
      if (!this.playing) return;
      // On a slow machine the server works out the next frame while this one is drawn.
      const early = this.painted && !this.wait();
      if (early) this.ask();
      this.painted = false;
      this.painting = requestAnimationFrame(() => {
        this.painted = true;
        if (!early) this.timer = setTimeout(() => this.ask(), this.wait());
      });
    },
  },
};
</script>

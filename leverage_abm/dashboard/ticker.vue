<template>
  <span style="display: none"></span>
</template>
<script>
// The browser asks for each frame once it has drawn the last. So frames never queue up, and a tab
// that is hidden or closed costs the server nothing.
module.exports = {
  mounted() { this.lastAsked = 0; this.schedule(); },
  beforeDestroy() { this.cancel(); },
  watch: { frame() { this.schedule(); }, playing() { this.schedule(); } },
  methods: {
    cancel() { clearTimeout(this.timer); cancelAnimationFrame(this.painting); },
    schedule() {
      this.cancel();
      if (!this.playing) return;
      this.painting = requestAnimationFrame(() => {
        const wait = this.lastAsked + this.interval - performance.now();
        this.timer = setTimeout(() => {
          this.lastAsked = performance.now();
          this.tick(this.frame);
        }, Math.max(wait, 0));
      });
    },
  },
};
</script>

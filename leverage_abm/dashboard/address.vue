<template>
  <span style="display: none"></span>
</template>
<script>
// replaceState leaves the Back button alone, which a new entry for each slider move would not.
module.exports = {
  mounted() { this.show(); },
  watch: { query() { this.show(); } },
  methods: {
    show() { if (this.query) history.replaceState(history.state, "", "?" + this.query); },
  },
};
</script>

<template>
  <v-btn small outlined :loading="busy" @click="busy = true; request()">
    <v-icon left small>mdi-download</v-icon>{{ label }}
  </v-btn>
</template>
<script>
// Solara's own FileDownload can save the word "null" when it is clicked twice in a row.
module.exports = {
  data() { return { busy: false }; },
  watch: {
    content() {
      if (!this.content) return;
      const link = document.createElement("a");
      link.download = this.filename;
      link.href = URL.createObjectURL(new Blob([this.content], { type: "application/octet-stream" }));
      link.click();
      setTimeout(() => URL.revokeObjectURL(link.href), 10000);
      this.busy = false;
      this.saved();
    },
  },
};
</script>

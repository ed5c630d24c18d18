<template>
  <v-btn small outlined :title="problem" :color="problem ? 'error' : undefined" :loading="busy" @click="busy = true; request()">
    <v-icon left small>mdi-download</v-icon>{{ problem ? label + " failed" : label }}
  </v-btn>
</template>
<script>
// Solara's own FileDownload can save the word "null" when it is clicked twice in a row.
module.exports = {
  data() { return { busy: false }; },
  watch: {
    problem() { if (this.problem) this.busy = false; },
    content() {
      if (!this.content) return;
      const bytes = this.is_base64 ? Uint8Array.from(atob(this.content), (c) => c.charCodeAt(0)) : this.content;
      const link = document.createElement("a");
      link.download = this.filename;
      link.href = URL.createObjectURL(new Blob([bytes], { type: "application/octet-stream" }));
      link.click();
      setTimeout(() => URL.revokeObjectURL(link.href), 10000);
      this.busy = false;
      this.saved();
    },
  },
};
</script>

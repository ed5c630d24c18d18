<template>
  <span>
    <v-btn small outlined title="A scenario file, or a table of banks or of markets" @click="$refs.file.click()">
      <v-icon left small>mdi-upload</v-icon>Upload
    </v-btn>
    <input ref="file" type="file" hidden @change="read">
  </span>
</template>
<script>
module.exports = {
  methods: {
    read() {
      const [file] = this.$refs.file.files;
      if (!file) return;
      const finish = (content) => {
        this.received({ name: file.name, content });
        this.$refs.file.value = "";  // or the same file, once mended, could not be chosen again
      };
      if (file.size > this.limit) return finish(null);
      const reader = new FileReader();
      reader.onload = () => finish(reader.result.split(",")[1] || "");
      reader.readAsDataURL(file);
    },
  },
};
</script>

<template>
  <span>
    <v-btn small outlined :aria-label="'Upload ' + kind" @click="$refs.file.click()">
      <v-icon left small>mdi-upload</v-icon>{{ kind[0].toUpperCase() + kind.slice(1) }}
    </v-btn>
    <input ref="file" type="file" :name="kind" hidden @change="read">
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

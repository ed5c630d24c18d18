<template>
  <div class="bank-table" tabindex="0">
    <table>
      <tr><th v-for="heading in shown.headings">{{ heading }}</th></tr>
      <tr v-for="[colour, name, ...cells] in shown.rows" :key="name">
        <td><i :style="{ background: colour }"></i>{{ name }}</td>
        <td v-for="cell in cells">{{ cell }}</td>
      </tr>
    </table>
  </div>
</template>
<script>
module.exports = { computed: { shown() { return JSON.parse(this.table); } } };
</script>

<template>
  <div class="sale-answer">
    <div class="opening">
      <p class="help">{{ shown.asked }}</p>
      <p v-for="sentence in shown.answer" class="sentence">{{ sentence }}</p>
    </div>
    <div class="by-method">
      <table>
        <thead><tr><th>The fire-sale loss</th><th>money</th><th>of equity</th><th></th></tr></thead>
        <tbody>
          <tr v-for="([name, money, part, width], at) in shown.cases">
            <td>{{ name }}</td><td>{{ money }}</td><td>{{ part }}</td>
            <td class="track"><span :class="['length', { asked: !at }]" :style="{ width: width + '%' }"></span></td>
          </tr>
        </tbody>
      </table>
      <p v-for="note in shown.notes" class="help">{{ note }}</p>
    </div>
    <div class="ranked">
      <table>
        <thead>
          <tr><th>Banks, the hardest hit first</th><th>ratio before</th><th>at its lowest</th><th>must sell</th><th>against the minimum</th></tr>
        </thead>
        <tbody>
          <tr v-for="bank in shown.banks" :class="{ short: bank.fate }">
            <td>{{ bank.name }} <b v-if="bank.fate">{{ bank.fate }}</b></td>
            <td>{{ bank.before }}</td><td>{{ bank.lowest }}</td><td>{{ bank.sells }}</td>
            <td class="track">
              <span class="drop" :style="span(bank.places)"></span>
              <span class="least" :style="{ left: bank.places[2] + '%' }"></span>
            </td>
          </tr>
        </tbody>
      </table>
    </div>
  </div>
</template>

<script>
module.exports = {
  computed: { shown() { return Object.freeze(JSON.parse(this.content)); } },
  methods: {
    span([lowest, before]) {
      return { left: Math.min(lowest, before) + "%", width: Math.abs(before - lowest) + "%" };
    },
  },
};
</script>

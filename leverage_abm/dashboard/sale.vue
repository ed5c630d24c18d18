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
          <tr>
            <th v-for="(title, at) in titles" :aria-sort="sortedBy === at ? 'ascending' : null">
              <button @click="sortedBy = sortedBy === at ? null : at">{{ title }}</button>
            </th>
            <th>against the minimum</th>
          </tr>
        </thead>
        <tbody>
          <tr v-for="bank in banks" :class="{ short: bank.fate }">
            <td>{{ bank.name }} <b v-if="bank.fate">{{ bank.fate }}</b></td>
            <td><span class="help">{{ bank.ratio }}</span> {{ bank.before }}</td><td>{{ bank.lowest }}</td><td>{{ bank.sells }}</td>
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
  data() { return { sortedBy: null }; },
  computed: {
    shown() { return Object.freeze(JSON.parse(this.content)); },
    titles() {
      return [this.sortedBy === null ? "Banks, the hardest hit first" : "Banks", "ratio before", "at its lowest", "must sell"];
    },
    banks() {
      const at = this.sortedBy, before = (a, b) => (a.order[at] > b.order[at]) - (a.order[at] < b.order[at]);
      return at === null ? this.shown.banks : [...this.shown.banks].sort(before);
    },
  },
  methods: {
    span([lowest, before]) {
      return { left: Math.min(lowest, before) + "%", width: Math.abs(before - lowest) + "%" };
    },
  },
};
</script>

<template>
  <div class="control" :data-name="name">
    <div class="control-row">
      <label :for="'field-' + name">{{ label }} <i>{{ symbol }}</i></label>
      <span v-if="note" class="note" :class="{ waiting }">{{ note }}</span>
      <select v-if="choices.length" :id="'field-' + name" v-model="draft" @change="commit(draft)">
        <option v-for="choice in choices" :key="choice">{{ choice }}</option>
      </select>
      <input v-else :id="'field-' + name" type="text" v-model="draft" :aria-invalid="!!error"
             autocomplete="off" @change="commit(draft)">
    </div>
    <input v-if="slider" type="range" :aria-label="label + ' slider'"
           :min="slider[0]" :max="end" :step="slider[2]"
           :value="isNaN(parseFloat(draft)) ? end : draft"
           @input="slide($event.target.value)" @change="commit(draft)">
    <div v-if="error" class="problem" role="alert">{{ error }}</div>
    <div v-else-if="help" class="help">{{ help }}</div>
  </div>
</template>
<script>
// A value is sent when the slider is let go or the field is left, not on every move.
module.exports = {
  created() { this.draft = this.text; },
  data() { return { draft: "" }; },
  // Where a value may be none, that is one more notch at the right end.
  computed: { end() { return this.slider[1] + (this.optional ? this.slider[2] : 0); } },
  methods: { slide(value) { this.draft = this.optional && value > this.slider[1] ? "none" : value; } },
  watch: {
    text() { this.draft = this.text; },
    error() { if (!this.error) this.draft = this.text; },
  },
};
</script>

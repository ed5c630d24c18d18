<template>
  <div class="control" :data-name="name">
    <div class="control-row">
      <label :for="'field-' + name">{{ label }} <i>{{ symbol }}</i></label>
      <span v-if="note" class="note" :class="{ waiting }">{{ note }}</span>
      <select v-if="choices.length" :id="'field-' + name" v-model="draft" @change="send">
        <option v-for="choice in choices" :key="choice" :value="choice">{{ choice }}</option>
      </select>
      <input v-else :id="'field-' + name" type="text" v-model="draft" :aria-invalid="!!error"
             autocomplete="off" @change="send">
    </div>
    <input v-if="slider" type="range" :aria-label="label + ' slider'"
           :min="slider[0]" :max="end" :step="slider[2]"
           :value="isNaN(parseFloat(draft)) ? (optional ? end : slider[0]) : draft"
           @input="slide($event.target.value)" @change="release">
    <div v-if="error" class="problem" role="alert">{{ error }}</div>
    <div v-else-if="help" class="help">{{ help }}</div>
  </div>
</template>
<script>
// A value is sent when the slider is let go or the field is left, not on every move. One that
// follows also sends a move, once the last has been answered.
module.exports = {
  created() { this.draft = this.text; this.unanswered = []; },
  data() { return { draft: "" }; },
  // Where a value may be none, that is one more notch at the right end.
  computed: { end() { return this.slider[1] + (this.optional ? this.slider[2] : 0); } },
  methods: {
    slide(value) {
      this.draft = this.optional && value > this.slider[1] ? "none" : value;
      this.isDragged = this.follows;
      if (this.follows && !this.unanswered.length) this.send();
    },
    release() {
      this.isDragged = false;
      if (!this.follows || this.draft != (this.unanswered.at(-1) ?? this.text)) this.send();
    },
    send() { this.unanswered.push(String(this.draft)); this.commit(this.draft); },
  },
  watch: {
    // The answer to an earlier key press must not undo the later ones.
    text() {
      const isSame = (sent) => sent === this.text || parseFloat(sent) === parseFloat(this.text);
      const at = this.unanswered.findIndex(isSame);
      this.unanswered = at < 0 ? [] : this.unanswered.slice(at + 1);
      if (this.unanswered.length) return;
      if (this.isDragged && at >= 0 && !isSame(this.draft)) this.send();
      else this.draft = this.text;
    },
    error() { this.unanswered = []; if (!this.error) this.draft = this.text; },
  },
};
</script>

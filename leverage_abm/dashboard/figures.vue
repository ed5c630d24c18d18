<template>
  <div class="figures">
    <div v-for="[name, value, beside] in figures" :key="name"
         :class="['figure', 'figure-' + name.split(' ')[0].toLowerCase()]">
      <span class="value">{{ value }}</span>
      <span class="name">{{ name }}</span>
      <span v-for="line in beside.split('\n')" class="pinned">{{ line }}</span>
    </div>
    <span class="help">CV: the price's standard deviation over its mean, in view.</span>
  </div>
</template>

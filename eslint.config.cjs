// @ts-check
// For scripts/lint-js. TypeScript finds undefined names, and knows the browser's globals.

module.exports = [require("@eslint/js").configs.recommended, { rules: { "no-undef": "off", eqeqeq: "error" } }];

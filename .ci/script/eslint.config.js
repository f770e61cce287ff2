import js from "@eslint/js";

export default [
  js.configs.recommended,
  // The type checker knows the browser's names, and finds the undefined ones.
  { rules: { "no-undef": "off", eqeqeq: "error", "prefer-const": "error", "no-eval": "error" } },
];

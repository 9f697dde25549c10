// Light or dark: as Airflow is when the page is in its frame, and otherwise as the system is.

const PALETTE = [
  "#3b82f6", "#f59e0b", "#14b8a6", "#a78bfa", "#f4718a", "#84b83c", "#38bdf8", "#c2793e", "#6366f1", "#d86fd0",
  "#8494ab", "#e3c838",
]; // prettier-ignore

const hue = (i) => PALETTE[i % PALETTE.length];
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

/** A six-digit hex colour, made see-through. */
const faded = (hex, opacity) =>
  hex +
  Math.round(255 * opacity)
    .toString(16)
    .padStart(2, "0");

function followTheme(redraw) {
  const system = matchMedia("(prefers-color-scheme: dark)");
  const host = window.frameElement?.ownerDocument.documentElement;
  const own = document.documentElement.classList;
  const wanted = () => host?.classList.contains("dark") || (!host?.classList.contains("light") && system.matches);
  function follow() {
    if (own.contains("dark") === wanted()) return;
    own.toggle("dark");
    redraw();
  }
  own.toggle("dark", wanted());
  system.addEventListener("change", follow);
  if (host) new MutationObserver(follow).observe(host, { attributeFilter: ["class"] });
}

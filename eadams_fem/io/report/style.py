"""The look of the report, on a screen and in print."""

STYLE = """
:root { color-scheme: light; --ink: #1f2933; --faint: #5b6773; --rule: #dde2e7; --blue: #0b5c8f; }
* { box-sizing: border-box; }
body { margin: 0; background: #f3f5f7; color: var(--ink);
  font: 15px/1.5 system-ui, "Segoe UI", Roboto, "Helvetica Neue", Arial, sans-serif; }
main { max-width: 980px; margin: 0 auto; padding: 40px 48px; background: white;
  overflow-wrap: anywhere; }
h1 { margin: 0 0 4px; font-size: 28px; line-height: 1.2; }
h2 { margin: 36px 0 12px; padding-bottom: 4px; font-size: 19px;
  border-bottom: 2px solid var(--ink); }
p { margin: 8px 0; }
.faint, footer { color: var(--faint); font-size: 13.5px; }
footer { margin-top: 40px; }
.notice { margin: 12px 0; padding: 10px 14px; border-left: 4px solid var(--blue);
  background: #eef5fa; }
.warning { border-color: #c77700; background: #fff6e5; }
.failure { border-color: #b3261e; background: #fdecea; }
table { width: 100%; border-collapse: collapse; table-layout: fixed; margin: 8px 0; }
th, td { padding: 4px 12px 4px 0; text-align: left; vertical-align: baseline;
  border-bottom: 1px solid var(--rule); font-variant-numeric: tabular-nums; }
th { font-weight: normal; }
col:first-child { width: 32%; }
.figures col:nth-child(2) { width: 30%; }
.figures td:nth-child(2) { font-weight: 600; }
.group th { padding-top: 16px; font-weight: 600; color: var(--blue); }
.group .faint { margin-left: 10px; font-weight: normal; }
figure { margin: 20px 0; }
img, svg { display: block; width: 100%; height: auto; }
figcaption { margin-top: 2px; }
#player { border: 1px solid var(--rule); border-radius: 6px; overflow: hidden; }
#player g { display: none; }
#player g.shown { display: inline; }
.controls { display: flex; flex-wrap: wrap; gap: 6px 14px; align-items: center;
  padding: 10px 14px; background: #f3f5f7; }
.controls input { flex: 0 0 44%; accent-color: var(--blue); }
.controls output { flex: 1 1 200px; font-variant-numeric: tabular-nums; }
.controls button { width: 74px; padding: 4px 0; font: inherit; color: white; cursor: pointer;
  background: var(--blue); border: 0; border-radius: 4px; }
pre { margin: 8px 0; padding: 14px; background: #f6f8fa; border: 1px solid var(--rule);
  white-space: pre-wrap; font: 13px/1.45 ui-monospace, Consolas, "DejaVu Sans Mono", monospace; }
@media (max-width: 640px) { main { padding: 20px 14px; } body { font-size: 14px; } }
@media print {
  body { background: none; font-size: 10pt; }
  main { max-width: none; padding: 0; }
  #player { display: none; }
  figure, tr, .notice { break-inside: avoid; }
  h2, .group { break-after: avoid; }
  img { max-height: 22cm; object-fit: contain; }
}
"""

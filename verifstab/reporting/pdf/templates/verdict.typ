// The verdict. Each standing has its own frame, sign and words, so that none needs colour.
#import "style.typ": *

#let verdicts = (
  stable: (look: "proved", standing: "Proved", headline: "Mean-square stable"),
  unstable: (look: "refuted", standing: "Refuted", headline: "Unstable under this gain"),
  unstabilizable: (look: "refuted", standing: "Refuted", headline: "Unstabilizable by any gain"),
  likely-stable: (look: "statistical", standing: "Statistical evidence, no proof", headline: "Likely stable"),
  inconclusive: (look: "open", standing: "No verdict", headline: "Inconclusive"),
  passed: (look: "tested", standing: "Tested on cases, no proof", headline: "No violation found"),
  violated: (look: "refuted", standing: "Failed a test", headline: "Guarantee violated"),
)

#let drawn(paint, ..strokes) = box(width: 26pt, height: 26pt, for (first, ..rest) in strokes.pos() {
  let at(point) = point.map(x => x * 1pt)
  place(curve(stroke: (paint: paint, thickness: 3pt), curve.move(at(first)), ..rest.map(p => curve.line(at(p)))))
})

#let looks = (
  proved: (ink: white, frame: (fill: ink), sign: drawn(white, ((1, 14), (9, 22), (25, 3)))),
  refuted: (
    ink: red,
    frame: (stroke: 3.5pt + red, outset: -1.75pt),
    sign: drawn(red, ((3, 3), (23, 23)), ((3, 23), (23, 3))),
  ),
  statistical: (
    ink: ink,
    frame: (stroke: (paint: ink, thickness: 1.3pt, dash: (7pt, 4pt))),
    sign: text(size: 34pt, $approx$),
  ),
  open: (
    ink: grey,
    frame: (fill: luma(243), stroke: (paint: grey, thickness: 1.2pt, dash: (0pt, 3pt), cap: "round")),
    sign: text(size: 34pt)[?],
  ),
  tested: (
    ink: ink,
    frame: (stroke: 0.6pt + ink),
    sign: drawn(ink, ..((4, 16), (10, 4), (16, 9), (22, 19)).map(((x, top)) => ((x, 24), (x, top)))),
  ),
)

// A stable loop that misses a requirement must not look like one that passes.
#let outcome(data) = {
  let own = verdicts.at(data.verdict)
  if data.command == "audit" { return own }
  let count(status) = data.requirements.filter(row => row.status == status).len()
  let some(count) = if count == 1 { "a requirement" } else { str(count) + " requirements" }
  own + if data.verdict == "stable" and count("refuted") > 0 {
    (look: "refuted", standing: "Requirement refuted", headline: "Stable, but misses " + some(count("refuted")))
  } else if data.verdict == "stable" and count("open") > 0 {
    (look: "open", standing: "Requirement open", headline: "Stable, with " + some(count("open")) + " undecided")
  } else if data.verdict == "stable" and data.requirements != () {
    (headline: "Stable, and meets every requirement")
  } else if data.verdict == "unstable" and not data.has_input { (headline: "Unstable") } else if (
    data.verdict == "unstable" and data.controller != none
  ) { (headline: "Unstable under this controller") } else if data.deployment != none and data.deployment.unseen {
    (headline: "Unstabilizable from these outputs")
  }
}

#let banner(data, words) = {
  let (look, standing, headline) = outcome(data)
  let (ink, frame, sign) = looks.at(look)
  block(width: 100%, inset: (y: 14pt, right: 10pt), below: 18pt, ..frame, grid(
    columns: (side + gutter, 1fr),
    align: (center + horizon, left),
    text(fill: ink, sign),
    {
      block(below: 9pt, text(fill: ink, size: 8pt, weight: "bold", tracking: 0.14em, upper(standing)))
      block(below: 10pt, text(fill: ink, size: 17pt, weight: "bold", headline))
      text(fill: if look == "proved" { white } else { black }, words)
    },
  ))
}

// The page, the type and the parts that every report shares.
#let ink = rgb("#173a5e")
#let red = rgb("#9b1c1c")
#let grey = luma(85)
#let hairline = 0.4pt + luma(150)
#let (side, gutter, column) = (72pt, 12pt, 384pt)
#let page-margins = (top: 18mm, bottom: 25mm)

#let small(body) = text(size: 8.5pt, fill: grey, body)
#let caps(body) = text(tracking: 0.06em, smallcaps(body))

#let report(headline, digest, body) = {
  set text(font: ("New Computer Modern", "Libertinus Serif", "DejaVu Sans"), size: 10pt, lang: "en", fallback: false)
  set par(leading: 0.6em, spacing: 0.9em, linebreaks: "optimized")
  set list(marker: [–], body-indent: 0.55em, spacing: 0.6em)
  set table(stroke: none, inset: (x: 5pt, y: 2.8pt))
  set math.mat(delim: "[", column-gap: 1.1em, row-gap: 0.25em)
  show math.equation: set text(font: "New Computer Modern Math", weight: 400)
  show math.equation.where(block: true): set align(left)
  show math.equation.where(block: true): set block(spacing: 1.05em)
  show math.equation.where(block: true): pad.with(left: 1.6em)
  show raw: set text(font: ("DejaVu Sans Mono", "DejaVu Sans"), size: 8pt)
  show heading.where(level: 1): it => block(above: 27pt, below: 12pt, sticky: true, {
    text(size: 13pt, weight: "regular", fill: ink, it.body)
    v(6pt, weak: true)
    line(length: 100%, stroke: 0.5pt + ink)
  })
  show heading.where(level: 2): it => text(size: 10pt, weight: "regular", fill: ink, caps(it.body))
  set page(
    paper: "a4",
    margin: (x: (210mm - side - gutter - column) / 2, ..page-margins),
    footer: context small(grid(
      columns: (1fr, auto, 1fr),
      align: (left + bottom, center + bottom, right + bottom),
      headline,
      [SHA-256 #text(size: 7pt, font: "DejaVu Sans Mono", digest.slice(0, 16))…],
      [Page #counter(page).display("1 of 1", both: true)],
    )),
  )
  body
}

// A label in the margin, and its matter beside it.
#let part(label, body, breakable: false) = block(spacing: 15pt, breakable: breakable, grid(
  columns: (side, column),
  column-gutter: gutter,
  heading(level: 2, outlined: false, label), body,
))

// Someone else's text. A long word may break anywhere, so that it stays on the page.
#let verbatim(string) = {
  show "--": set text(ligatures: false) // an option keeps both of its hyphens
  show regex("\S{28,}"): word => word.text.clusters().chunks(4).map(array.join).join(box())
  string
}

// "-1.5e-07" as mathematics.
#let num(figure) = {
  if figure == none { return [–] }
  let (mantissa, ..exponent) = figure.replace("-", "−").split("e")
  // Mathematics would otherwise space a negative number like a word.
  if exponent == () { return box(mantissa) }
  let power = int(exponent.first())
  box(if mantissa != "1" { mantissa + $#h(0.1em) class("normal", times) #h(0.1em)$ } + $10^#str(power)$)
}

// Figures line up on their points, unless powers of ten would then stand far apart from long whole numbers.
#let line-up(figures) = {
  let known = figures.filter(figure => figure != none)
  known.all(figure => "e" not in figure) or known.all(figure => not figure.contains(regex("^-?[0-9]{3}")))
}

// The figures of a column, padded so that they line up and are all of one width.
#let aligned(figures) = {
  let whole = if line-up(figures) { regex("-?[0-9]+") } else { regex(".+") }
  let tail(figure) = if figure == none { [] } else { num(figure.trim(whole, at: start, repeat: false)) }
  figures.map(figure => context {
    let widest = calc.max(..figures.map(other => measure(tail(other)).width))
    let longest = calc.max(..figures.map(other => measure(num(other)).width - measure(tail(other)).width))
    let padding = widest - measure(tail(figure)).width
    box(width: longest + widest + 0.1pt, inset: (right: padding), align(right, num(figure)))
  })
}

#let counted(count, noun) = [#count~#noun#if str(count) != "1" [s]]

// The last guard against spilling: what is too wide or too tall is set smaller.
#let shrunk(body, width: column) = context {
  let factor = width / calc.max(measure(body).width, width)
  box(if factor < 1 { scale(factor * 100%, reflow: true, box(width: width / factor + 1pt, body)) } else { body })
}

#let one-page(body, foot) = block(height: 100%, layout(page => {
  let (matter, foot) = (body, foot).map(part => block(width: page.width, part))
  let low = measure(foot).height
  let factor = calc.min(page.height / (measure(matter).height + 10pt + low), 1)
  let fitted(part, dy) = place(top, dx: (1 - factor) / 2 * page.width, dy: dy, {
    if factor < 1 { scale(factor * 100%, reflow: true, part) } else { part }
  })
  fitted(matter, 0pt)
  fitted(foot, page.height - factor * low)
}))

#let entry(name, label, body) = (name: name, label: label, body: body)

// Page one, of `parts` in their order. Where they do not all fit, each of `movable` in turn stays if there is room for it.
#let overflowing(parts, movable, foot) = context {
  let page = (width: side + gutter + column, height: 297mm - page-margins.top - page-margins.bottom)
  let height(body) = measure(block(width: page.width, body)).height
  let parts = parts.filter(own => own != none)
  let pointer(moved) = if moved != () {
    part[Continued][#small[After this page: #parts.filter(own => own.name in moved).map(own => own.label).join([ · ])]]
  }
  let set-out(own) = if own.label == none { own.body } else { part(own.label, own.body) }
  let staying(moved) = parts.filter(own => own.name not in moved).map(set-out).join() + pointer(moved)
  let room = page.height - height(foot) - 10pt
  let moved = if height(staying(())) <= room { () } else { movable }
  for name in moved.filter(name => parts.any(own => own.name == name)) {
    let fewer = moved.filter(other => other != name)
    if height(staying(fewer)) <= room { moved = fewer }
  }
  one-page(staying(moved), foot)
  if moved != () {
    heading[Continued from page one]
    for own in parts.filter(own => own.name in moved) { part(own.label, own.body, breakable: own.name == "advice") }
  }
}

#let masthead(title, subtitle) = {
  text(fill: ink, caps[verifstab #h(0.3em) · #h(0.3em) audit report])
  v(5pt, weak: true)
  line(length: 100%, stroke: 0.8pt + ink)
  block(above: 17pt, below: 10pt, context {
    let large = text(size: 21pt, title)
    if measure(large).width <= side + gutter + column { large } else { text(size: 12pt, title) }
  })
  block(below: 16pt, text(fill: grey, subtitle))
}

// Rules above, below and under the head, and nowhere else.
#let ruled(columns: auto, align: left, pad: 3.4pt, head, ..cells) = {
  set text(size: 9pt)
  v(-3pt) // puts the head on the line of its label
  table(
    columns: columns,
    align: align,
    inset: (x, y) => (left: if x > 0 { 5pt } else { 0pt }, right: if x < head.len() - 1 { 5pt } else { 0pt }, y: pad),
    table.hline(stroke: 0.6pt),
    table.header(..head),
    table.hline(stroke: hairline),
    ..cells,
    table.hline(stroke: 0.6pt),
  )
}

// Pairs of a name and a value. A pair that is none is left out.
#let facts(width: 112pt, ..rows) = grid(
  columns: (width, 1fr),
  column-gutter: 8pt,
  row-gutter: 0.62em,
  ..rows.pos().filter(row => row != none).map(((name, value)) => (text(fill: grey, name), value)).flatten(),
)

#let listed(pairs, between: " ") = pairs.map(((name, value)) => verbatim(name + between + value)).join(", ")

#let typed(..lines) = block(width: 100%, fill: luma(243), inset: (x: 6pt, y: 5.5pt), spacing: 0.75em, {
  lines.pos().map(raw).join(linebreak())
})

#let digest(data, file) = [SHA-256 of #raw(file), which is attached to this PDF: \ #raw(data.digests.at(file))]

#let plot(svg, alt) = image(bytes(svg), format: "svg", alt: alt)

#let sign-off(..statements) = {
  line(length: 100%, stroke: 0.5pt + ink)
  v(11pt, weak: true)
  part[Reviewer][
    #for statement in statements.pos() [#box(square(size: 6.5pt, stroke: 0.5pt)) #h(3pt) #statement \ ]
    #v(15pt)
    #grid(
      columns: (3fr, 3fr, 1.6fr),
      column-gutter: 12pt,
      stroke: (top: 0.4pt),
      inset: (top: 3pt),
      ..("Name", "Signature", "Date").map(small),
    )
  ]
}

#let software(data) = part[Software][
  #facts(
    ([The result], listed(data.versions)),
    ([This report], listed(data.typeset_with)),
  )
]

#let source = part[Source][
  The discount method, and the lemmas and theorems cited by number, are those of X.~Zhang and G.~Jia,
  _Computing stabilizing feedback gains for stochastic linear systems via policy iteration method_.
]

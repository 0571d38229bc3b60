// The report of an audit: a summary that stands alone, then each guarantee.
#import "style.typ": *
#import "statement.typ": statement
#import "verdict.typ": banner

#let alarming(count) = if count == "0" { count } else { text(fill: red, strong(count)) }

#let words(data) = {
  let (systems, tried, skipped, violations, failures) = data.totals
  let scope = [#counted(tried, "check") on #counted(systems, "system")]
  let found = (
    passed: [Every guarantee that could be judged held, in #scope.],
    violated: [The audit found #counted(violations, "violation") in #scope.],
    inconclusive: [No violation was found in #scope, but the audit is not whole.],
  )
  if tried == "0" [Nothing could be checked.] else { found.at(data.verdict) }
  if failures != "0" [ #counted(failures, "case") could not be audited in full.]
  if skipped != "0" [ It skipped #counted(skipped, "check"), and a skipped check is no pass.]
  if data.caveat != none [ #data.caveat]
}

#let overview(guarantees) = ruled(
  columns: (1fr, auto, auto, auto, auto, auto),
  align: (left, left, right, right, right, right),
  pad: 3.1pt,
  ([Guarantee], [Source], [Tried], [Violated], [Skipped], [Least margin]),
  ..for (it, margin) in guarantees.zip(aligned(guarantees.map(it => it.tightest))) {
    (verbatim(it.name), verbatim(it.source), it.tried, alarming(it.violations), it.skipped, margin)
  },
)

#let scope(it) = facts(
  width: 52pt,
  ([Systems], (
    ..if it.drawn != "0" { ([#it.drawn drawn at random#if it.seed != none [, from seed #it.seed]],) },
    ..if it.given != "0" or it.drawn == "0" { ([#it.given given],) },
  ).join("; ")),
  if it.rules != () {
    ([Step rules], {
      it.rules.map(verbatim).join(", ", last: " and ")
      if it.zetas != () [, at $zeta = #it.zetas.map(num).join(", ")$]
      if it.max_steps != none [, for at most #counted(it.max_steps, "step")]
    })
  },
)

#let cover(data) = one-page(
  {
    masthead[The method against its theorems][An audit of #counted(data.totals.systems, "system")]
    banner(data, words(data))
    part[Findings][
      #overview(data.guarantees)
      #small[A margin is the share of its limit that a case left unused. Below 0 it is a violation.]
    ]
    part[Scope][#scope(data.scope)]
    part[Not claimed][That a guarantee holds on any system that was not tried, or where it was skipped.]
    part[Re-check][
      #digest(data, "result.json")
      #if data.rerun != none { typed(data.rerun) } else { linebreak() }
      An audit has no certificate. To check these counts, run it again#if data.rerun == none [ on the same systems, with
        the same settings].
    ]
  },
  sign-off[I understand that these are tests, and not proofs.],
)

#let guarantee(it) = block(breakable: false, spacing: 17pt, grid(
  columns: (side, column),
  column-gutter: gutter,
  row-gutter: 8pt,
  small(verbatim(it.source)), [#text(fill: ink, strong(verbatim(it.name))) #h(0.5em) #statement(it.statement)],
  [],
  grid(
    columns: (1fr, auto),
    column-gutter: 14pt,
    align: bottom,
    text(size: 9pt, grid(
      columns: (1fr, auto),
      align: (left, right),
      row-gutter: 0.55em,
      ..(
        ([Tried], it.tried),
        ([Violated], alarming(it.violations)),
        ([Skipped], it.skipped),
        ([Least margin], num(it.tightest)),
      )
        .map(((name, value)) => (text(fill: grey, name), value))
        .flatten(),
    )) + v(2pt),
    box(width: 250pt, if it.plot != none { plot(it.plot, "The distribution of margins") }),
  ),
  [],
  small({
    if it.tightest_case != none [The least margin is on #verbatim(it.tightest_case). ]
    for (count, reason) in it.reasons [Skipped #count (#statement(reason.trim(".", at: end))). ]
  }),
))

#let cases(title, shown, total, describe) = if shown != () {
  heading(title)
  for it in shown {
    block(breakable: false, spacing: 11pt, pad(left: side + gutter)[
      #describe(it)
      #if it.replay != "" [\ #small[To replay it, audit #verbatim("replays/" + it.replay).]]
    ])
  }
  if str(shown.len()) != total { part[][These are the first #shown.len() of #total. The attached result has them all.] }
}

#let campaign(data) = {
  cover(data)
  pagebreak()
  cases([Violations], data.violations, data.totals.violations, it => [
    #strong(verbatim(it.guarantee)) on #verbatim(it.case) (#verbatim(it.run), $zeta = #num(it.zeta)$), with a margin of
    #num(it.margin): #verbatim(it.detail)
  ])
  cases([Not audited in full], data.failures, data.totals.failures, it => [
    #verbatim(it.case) ($zeta = #num(it.zeta)$): #verbatim(it.reason)
  ])
  heading[Each guarantee]
  part[Key][
    A case is one system under one run of the method. Each chart counts cases by their margin, from none at the left
    to the whole limit at the right. Its ranges are not of equal width. Violations, where there are any, stand hatched
    to the left of zero.
  ]
  data.guarantees.map(guarantee).join()
  block(breakable: false, above: 27pt, {
    heading[Provenance]
    software(data)
    source
  })
}

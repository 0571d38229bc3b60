// The claim, and what proves it, as mathematics.
#import "style.typ": *
#import "matrix.typ": row-of
#import "deployment.typ"
#import "learning.typ"

#let channels(data) = if data.system == none { 2 } else { data.system.channels }
#let is-noisy(data) = channels(data) > 0

// "+ term", summed over the noise channels. A single channel needs no index.
#let noise(data, term) = if channels(data) == 1 { $+ #term(none)$ } else if is-noisy(data) {
  $+ inline(sum_i) #term($i$)$
}

#let mass(data) = if data.system != none and data.system.E != none { $E$ }

#let dynamics(data) = {
  let sum(X, U) = if data.has_input { $#X + #U$ } else { X }
  let factor(X, U) = if data.has_input { $(#X + #U)$ } else { X }
  if data.discrete {
    $#mass(data) x_(k+1) = #sum($A x_k$, $B u_k$) #noise(data, i => $#factor($C_#i x_k$, $D_#i u_k$) thin w_(#i k)$)$
  } else if is-noisy(data) {
    $#mass(data) dif x = #factor($A x$, $B u$) dif t #noise(data, i => $#factor($C_#i x$, $D_#i u$) dif W_#i$)$
  } else { $#mass(data) dot(x) = #sum($A x$, $B u$)$ }
}

// The inequalities that the checker decided, and the matrices in them.
#let inequalities(data) = {
  let every-gain = data.verdict == "unstabilizable"
  let value = if every-gain { $E^top P E$ } else { $P$ }
  let own = if data.discrete { $F^top P F - #value$ } else if every-gain { $F^top P E + E^top P F$ } else {
    $F^top P + P F$
  }
  let drift = $#own #noise(data, i => $G_#i^top P G_#i$)$
  let rate(sign) = if data.witness.rate != none { $#sign #num(data.witness.rate) thin #value$ }
  let closing(X, U) = if every-gain { row-of(gap: 0.6em, X, U) } else if data.has_input { $#X + #U K$ } else { X }
  let i = if channels(data) > 1 { $i$ }
  let names = (
    ..if every-gain { ($E = #row-of(gap: 0.6em, $I$, $0$)$,) },
    $F = #closing($A$, $B$)$,
    ..if is-noisy(data) { ($G_#i = #closing($C_#i$, $D_#i$)$,) },
  )
  let given = if data.verdict == "stable" [a matrix $P$] else [$P$ and $v$]
  [With #names.map(box).join(", ", last: " and "), the certificate gives #given such that]
  if data.verdict == "stable" {
    $ P succ 0 quad "and" quad #drift #rate($+$) prec 0. $
  } else {
    $ v^top P v > 0 quad "and" quad #drift #rate($-$) succ.eq 0. $
  }
  if data.verdict == "stable" [So the mean of $x^top P x$ falls to zero, and with it that of $|x|^2$.] else [
    So from $v$ the mean of $x^top P x$ starts positive and never falls#if every-gain [, whatever $u$ is].
  ]
}

#let claim(data) = {
  let (t, square, start) = if data.discrete { ($k$, $EE|x_k|^2$, $x_0$) } else { ($t$, $EE|x(t)|^2$, $x(0)$) }
  let decays = $#square -> 0 quad "as" #t -> oo, quad "from every" #start$
  let persists = $#square arrow.r.not 0 quad "as" #t -> oo, quad "from" #start = v$
  let is-sought = data.controller == none and data.deployment != none and data.deployment.measured != ()
  let closing = if not data.has_input [with no input] else if is-sought [with #box(deployment.measurement(data))] else if deployment.is-timed(data) or data.controller != none [under the stated #deployment.feedback(data)] else [
    with #box($u = K x$)]
  let plants = if not deployment.varies(data) [] else if data.verdict == "stable" [every plant] else if (
    data.witness != none
  ) [the counterexample among the plants] else [the plants]
  let loop = [#plants #box(dynamics(data)) #closing]
  if data.deployment != none and data.witness != none {
    return if data.verdict == "stable" [For #loop, $ #decays. $] else [
      For #if data.verdict == "unstable" { loop } else [#plants #box(dynamics(data)) under any #if deployment.is-unseen(data) [
        linear feedback from #box(deployment.measurement(data))] else [feedback with this timing]],
      there is a start from which the mean square of the loop's state does not decay.
    ]
  }
  (
    if data.verdict == "stable" [For #loop, $ #decays. $] else if data.verdict == "unstable" [
      For #loop, $ #persists. $
    ] else if data.verdict == "unstabilizable" [For #loop, whatever $K$ is, $ #persists. $] else if (
      data.verdict == "likely-stable" and data.learning.loop != none
    ) { learning.claim(data) } else if data.verdict == "likely-stable" [
      For an unknown plant #loop,
      $ Pr(thin "a gain passes the test, and yet" #square arrow.r.not 0 thin) lt.approx #learning.risk(data.learning). $
      The chance is over the noise in the data. It is approximate, because the errors are only nearly Gaussian.
    ] else [
      None. For #loop, it is still open whether #if not data.has_input [the system] else if is-sought [any controller] else if data.controller != none [
        this controller] else if data.gain == none [any gain] else [this gain] gives $ #decays. $
    ]
  )
}

#let proof(data) = if data.deployment == none and mass(data) == none { inequalities(data) } else { deployment.proof(data) }

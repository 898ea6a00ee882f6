# Tiny jobs that reach the rest of the kernels, with the slowest to compile first. A kernel is
# compiled for each layout of its arrays, so some kinds of model come under several methods.
a queue with several servers:
  model:
    Q: {type: queue, interarrival: {type: exponential, rate: 1}, service: {type: gamma, mean: 1, sd: 0.7}, servers: 2}
  estimate: {probability: steady_count(Q) >= 8}
  method: splitting
the paths of a chain:
  model: &chain
    C:
      type: markov_chain
      start: {a: 0, b: 0}
      moves:
        - {rate: 1, to: {a: a + 1}}
        - {rate: 2 * a, to: {a: a - 1, b: b + 1}}
        - {rate: 2 * b, to: {b: b - 1}}
      horizon: 3
  estimate: {mean: final(C.a) + max(C.b)}
  method: crude
a chain's listed states:
  model: *chain
  estimate: &overflow {probability: max(C.b) >= 7}
a chain's ensembles:
  model: *chain
  estimate: *overflow
  method: {type: weighted_ensemble, particles: 256}
a chain's split paths:
  model: *chain
  estimate: {probability: max(C.b) >= 5}
  method: splitting
a chain's long run:
  model:
    C:
      type: markov_chain
      start: {n: 0}
      moves: [{rate: 1, to: {n: n + 1}}, {rate: 3 * (n > 0), to: {n: n - 1}}]
  estimate: {probability: steady(C.n) >= 10}
a report on several variables:
  model:
    a: {type: gamma, mean: 60, sd: 9}
    b: {type: lognormal, mean: 25, sd: 14}
    c: {type: student_t, df: 5}
    own: {type: normal, size: 3}
    loss: a + b + c + sum([1, 2, 3] * exp(own / 9))
  copulas: [{type: gaussian, variables: [a, b], correlation: 0.4}]
  estimates:
    expected: {mean: loss}
    losses: {quantile: loss, tail: [0.1, 1e-5]}
    capital: {expected_shortfall: loss, level: 0.995, contributions: {a: a, rest: loss - a}}
    curve: {survival: loss, at: [100, 200]}
    ruin: {probability: loss > 400, sensitivities: [a], design_points: true}
a failure in two ways:
  model: {X: {type: normal, size: 12}}
  estimate: {probability: abs(sum(X)) > 18}
split variables:
  model: &variables
    X: {type: normal, size: 3}
    Y: {type: exponential, rate: 1}
  estimate: &far {probability: sum(X) + Y > 9}
  method: splitting
independent levels:
  model: *variables
  estimate: *far
  method: {type: splitting, scheme: independent}
split claims:
  model: &claims
    L: {type: compound_poisson, rate: 2, jumps: {type: exponential, rate: 1}, horizon: 1}
  estimate: {probability: final(L) > 12}
  method: splitting
claims that are not tilted:
  model: *claims
  estimate: {probability: "final(L)^2 + at(L, 0.5) > 250"}
tilted claims of one size:
  model: {L: {type: compound_poisson, rate: 1, jumps: 0.5, horizon: 1}}
  estimate: {probability: final(L) > 2}
  method: tilting
heavy claims for ever:
  model:
    R: {type: surplus, capital: 100, premium_rate: 2, rate: 1, claims: {type: lomax, shape: 2.5, scale: 1.5}}
  estimate: {probability: min(R) < 0}
light claims for ever:
  model:
    R: {type: surplus, capital: 30, premium_rate: 2, rate: 1, claims: {type: weibull, shape: 2, scale: 1}}
  estimate: {probability: min(R) < 0}
a heavy sum:
  model: {X: {type: lomax, shape: 2.5, scale: 1, size: 5}}
  estimate: {probability: sum(X) > 1000}
a single server:
  model:
    Q: {type: queue, interarrival: {type: gamma, mean: 1, sd: 1.3}, service: {type: uniform, low: 0.2, high: 1}}
  estimate: {mean: "overflow_time(Q, 30)"}
a fault tree and a network:
  model:
    pumps: {type: bernoulli, p: [4e-4, 4e-4, 1e-3]}
    up: {type: bernoulli, p: 0.999, size: 4}
    links: [[0, 1], [0, 2], [1, 3], [2, 3]]
  estimate: {probability: "sum(pumps) >= 2 or not connected(links, up, 0, 3)"}
defaults with a common cause:
  model:
    economy: {type: normal}
    defaults: {type: bernoulli, p: "normal_cdf([-3, -3.2, -3.4, -3.6] - economy / 2)"}
  estimate: {expected_shortfall: "[1, 2, 3, 4] @ defaults", level: 0.9999}
a table of events:
  model:
    sizes: [1, 2, 5]
    N: {type: poisson, mean: 0.5}
    which: {type: categorical, weights: [3, 2, 1], size: N}
    losses: {type: lognormal, mean: "sizes[which]", cov: 0.5}
  estimate: {quantile: sum(losses), tail: 1e-3}
forced events:
  model:
    K: {type: compound_poisson, rate: 1e-6, jumps: {type: exponential, rate: 1e-6}, horizon: 1}
    X: {type: normal}
  estimate: {mean: X + final(K)}
a proposal of the user's:
  model: {X: {type: normal}}
  estimate: {probability: X > 4}
  method: {type: importance, shift: 4}
heavy claims within a year:
  model:
    L: {type: compound_poisson, rate: 50, jumps: {type: lomax, shape: 2.5, scale: 1.5}, horizon: 1}
  estimate: {probability: final(L) > 5000}
an option:
  model:
    S: {type: geometric_brownian, start: 100, drift: 0.05, volatility: 0.2, horizon: 1, steps: 12}
  estimate: {mean: "max(mean(S) - 160, 0)"}
a barrier:
  model: {B: {type: brownian, horizon: 1, steps: 8}}
  estimate: {probability: max(B) > 4}
a differential equation:
  model: &equation
    P: {type: sde, start: 0, drift: t - x, diffusion: 1, horizon: 1, steps: 8}
  estimate: {probability: max(P) > 3.5}
a split differential equation:
  model: *equation
  estimate: {probability: max(P) > 3}
  method: splitting
paths:
  model:
    A: {type: brownian, horizon: 1, steps: 4, construction: bridge}
    B: {type: brownian, horizon: 1, steps: 4, extremes: continuous}
    C: {type: cir, start: 2, mean: 1, speed: 0.5, volatility: 0.5, horizon: 1, steps: 4}
    D: {type: ornstein_uhlenbeck, start: 2, mean: 1, speed: 0.5, horizon: 1, steps: 4}
    E: {type: jump_diffusion, drift: 0, volatility: 1, rate: 1, jumps: {type: normal}, horizon: 1, steps: 4}
    F: {type: variance_gamma, drift: 0, volatility: 1, variance_rate: 1, horizon: 1, steps: 4, construction: bridge}
    G: {type: inverse_gaussian_process, drift: 2, volatility: 1, horizon: 1, steps: 4}
    H: {type: inverse_gaussian_process, drift: 2, volatility: 1, horizon: 1, steps: 4, construction: bridge}
    I: {type: time_changed, process: {type: brownian}, clock: G}
  estimate:
    mean: min(A) + max(B) + min(B) + mean(C) + final(D) + final(E) + final(F) + final(H) + final(I)
  method: crude
sequences:
  model:
    A: {type: random_walk, increment: {type: exponential, rate: 1}, steps: 4}
    B: {type: arima, ar: [0.5], ma: [0.3], steps: 4}
    C: {type: tes, marginal: {type: uniform, low: 0, high: 1}, low: -0.1, high: 0.1, steps: 4}
    D: {type: minification, marginal: {type: uniform, low: 0, high: 1}, c: 2, steps: 4}
    E: {type: recurrence, start: {x: 0}, draws: {y: {type: normal}}, next: {x: x + y}, steps: 4, until: x > 1}
    F: {type: queue, interarrival: 1, service: {type: exponential, rate: 1}, steps: 4}
    G: {type: queue, interarrival: 1, service: {type: exponential, rate: 1}, steps: 4, servers: 2}
  estimate:
    mean: max(A) + sum(sort(B) * cummax(C) * cumsum(D)) + final(E.x) + max(F) + max(G) + 9
  method: crude
jumps:
  model:
    A: {type: poisson_process, rate: 3, horizon: 1, sampling: order_statistics}
    B: {type: poisson_process, rate: 3, horizon: 1, sampling: bridge}
    C: {type: poisson_process, rate: 3 * t, horizon: 1}
    D: {type: renewal_process, interarrival: {type: gamma, shape: 2, rate: 3}, jumps: {type: normal}, horizon: 1}
  estimate:
    mean: at(A, 0.5) + at(B, 0.5) + sum(times(C)) + min(D) + sum(cumsum(sort(jumps(D))))
  method: crude
every operation of a formula:
  model:
    X: {type: uniform, low: 1, high: 2}
    Y: {type: uniform, low: 1, high: 2}
    V: {type: normal, size: 3}
    sizes: [1, 2, 5]
    arithmetic: -X / Y + abs(X - Y) + sqrt(X) + X^5 + X^Y + exp(X) * log(Y) + (X - X * Y)
    wholes: floor(X) + ceil(Y) + round(X) + X // Y + X % Y + sizes[floor(X)]
    logic: where((X > Y and Y > 1.5) or not isnan(log(X)), min(X, Y), max(X, Y)) + (1.2 < X < 1.5)
    vectors: sum(X * V * sizes) + prod(V) + norm(V) + min(V) + mean(V) + V[floor(X)] + any(V > 0)
  estimate:
    mean: arithmetic + wholes + logic + vectors + interp(X, [1, 2, 3], sizes)
  method: crude
laws with drawn parameters:
  model:
    U: {type: uniform, low: 1, high: 2}
    A: {type: poisson, mean: U}
    B: {type: gamma, shape: U, rate: 1}
    C: {type: categorical, weights: [U, 1]}
    D: {type: empirical, values: [1, 2, 4]}
  estimate: {mean: A + log(B) + C + D}
  method: rqmc
paths with drawn parameters:
  model:
    U: {type: uniform, low: 0.1, high: 0.5}
    A: {type: arima, ar: [U], ma: [U], steps: 4}
    B: {type: gaussian_process, covariance: exp(-U * (s - t)^2), horizon: 1, steps: 4}
    C: {type: gamma_process, mean_rate: 2, variance_rate: U, horizon: 1, steps: 4}
    D: {type: poisson_process, rate: C, horizon: 1}
  estimate: {mean: max(A) + max(B) + final(D)}
  method: crude
a density:
  model: {X: {type: density, log_density: -x^4, start: 0}}
  estimate: {mean: X^2}
  method: metropolis

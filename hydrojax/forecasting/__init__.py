"""Forecast each step before its flow is seen, and then learn from that flow.

The method is Bayesian recursive estimation, BaRE (Thiemann et al. 2001), with resampling and a learnt correction.

Terms:

- A *row* is one time step of the record, and a *step* is what is forecast: one row, or the total of several if the user
  gave a `score_step`. A step is *taken in* once the particles have been weighted up to and including it.
- A *chunk* is a fixed number of steps, which one call of compiled code runs.
- A *particle* is a parameter set with its own model stores and a weight.
- A *renewal* resamples the particles and moves them by Metropolis steps. It *replays* the remembered part of the record
  to judge each trial.
- The *filter state* is all that has been learnt up to some step. A *snapshot* is an earlier filter state that is kept,
  so that a revision of the record need not go back to the start.
- The *history* holds the forecasts of the steps that are taken in, and the *outlook* those of the steps after the last
  observed flow. The *lead* of a forecast is the number of steps since the last flow that it knows.
- A *weather* is one member of an ensemble of the forcing to come. Without an ensemble there is one.
- There are two likelihoods. Under *robust*, the default, the forecast is the mean flow of a *sample* of the particles,
  corrected by regressions on its past errors. Under *bare*, each particle has its own error model as in the paper, and
  the forecast is the weighted mixture of these.

One update, `Forecast.update` in `forecast.py`, goes as follows:

1. `record` joins the new rows to the old ones. If a value that was taken in has changed, the update starts from the
   last snapshot before it, and otherwise from the present filter state.
2. `filtering` and `particles` go through the steps up to the last observed flow. `runs` runs the model and the
   `likelihoods` for a chunk, and `weighing` applies its observations to the weights. Whenever the effective sample size
   would fall below half the particles, `renewal` renews them.
3. `history` notes the forecast of each step as it stood before the step's flow was taken in. That forecast comes from
   `correction` under the robust likelihood, and from `projection`, `bare` and `mixtures` under the other.
4. `update_log` keeps the outlook that is being replaced, and the values that were revised. The new outlook is worked
   out when it is first asked for.

Around that, `start` makes a new forecast and its `setup`, `storage` writes and reads its file, and `paths` draws whole
hydrographs of the flow to come. `hindcast`, `leads` and `skill` score every lead over a past record. `diagnostics`,
`summary` and `presenting` make scores, warnings, text and tables. Other packages reach a `Forecast`'s private parts
through `internal`.
"""

# The book's contents. A folder's pages follow their numbers. `make docs` fails if a page is left out.
website:
  sidebar:
    contents:
      - section: Start
        contents:
          - text: Overview
            href: index.ipynb
          - tutorials/01_first_fit.ipynb
          - studies/14_glmnet.ipynb
          - tutorials/08_from_r.ipynb
      - section: User guide
        contents:
          - tutorials/02_formulas.ipynb
          - tutorials/03_choosing_predictors.ipynb
          - tutorials/09_small_models.ipynb
          - tutorials/07_warnings.ipynb
          - section: Classes, ratings, counts and times
            contents:
              - tutorials/22_yes_or_no.ipynb
              - tutorials/31_ratings.ipynb
              - tutorials/28_counts.ipynb
              - tutorials/29_survival.ipynb
          - section: Factors, gaps and weights
            contents:
              - tutorials/24_factors.ipynb
              - tutorials/25_gaps.ipynb
              - tutorials/26_random_intercepts.ipynb
              - tutorials/27_dates_and_offsets.ipynb
              - tutorials/20_weights.ipynb
          - section: Checking and plotting
            contents:
              - tutorials/05_checking.ipynb
              - tutorials/21_outliers.ipynb
              - tutorials/04_clusters.ipynb
              - plots/00_gallery.ipynb
          - section: Wide data, pipelines, saving
            contents:
              - tutorials/30_wide_data.ipynb
              - tutorials/10_normal_means.ipynb
              - tutorials/06_scikit_learn.ipynb
              - tutorials/23_saving.ipynb
      - section: The method
        contents:
          - model.ipynb
          - {section: The priors, contents: priors/*}
          - {section: The paper's sampler, contents: gibbs/*}
          - section: The sampler's moves
            href: moves/00_overview.ipynb
            contents:
              - section: The five moves of a sweep
                contents:
                  - moves/02_coordinate.ipynb
                  - moves/03_clusters.ipynb
                  - moves/04_block.ipynb
                  - moves/05_sweep.ipynb
              - section: Correlated columns
                contents:
                  - moves/07_swap.ipynb
                  - moves/08_integrated.ipynb
                  - moves/09_marginal.ipynb
                  - moves/10_split_merge.ipynb
                  - moves/11_excursions.ipynb
              - section: Very many columns
                contents:
                  - moves/06_wide.ipynb
                  - moves/12_ridge.ipynb
                  - moves/18_normal_means.ipynb
              - section: Other terms and outcomes
                contents:
                  - moves/13_groups.ipynb
                  - moves/20_group_swap.ipynb
                  - moves/14_information.ipynb
                  - moves/15_surrogate.ipynb
                  - moves/16_few_events.ipynb
                  - moves/17_effect_steps.ipynb
          - section: Extensions
            contents:
              - {section: Other likelihoods, contents: likelihoods/*}
              - {section: The variational fit, contents: variational/*}
          - {section: Reading the posterior, contents: posterior/*}
      - section: Evidence
        href: studies/00_overview.ipynb
        contents:
          - section: Accuracy
            contents:
              - studies/05_defaults.ipynb
              - studies/30_pitfalls.ipynb
              - studies/06_harder.ipynb
              - studies/25_field.ipynb
              - studies/26_calibration.ipynb
              - studies/29_background.ipynb
              - studies/11_real_data.ipynb
              - studies/15_error_rates.ipynb
              - studies/16_genotypes.ipynb
              - studies/07_sensitivity.ipynb
              - studies/17_outliers.ipynb
              - studies/18_classification.ipynb
              - studies/28_outcomes.ipynb
              - studies/19_variational.ipynb
          - section: Speed
            contents:
              - studies/20_benchmark.ipynb
              - studies/12_ablation.ipynb
              - studies/21_many_means.ipynb
          - section: The paper, rerun
            contents:
              - studies/04_paper_table.ipynb
              - studies/09_protein.ipynb
              - studies/13_journal.ipynb
      - section: Reference
        contents:
          - {section: Public names, href: reference/index.ipynb, contents: reference/*}
          - changelog.qmd
          - bibliography.ipynb
          - section: Internals
            contents:
              - contributing.qmd
              - {section: Foundations, contents: core/*}
              - {section: Reading tables, contents: tables/*}
              - {section: The formula language, contents: formula/*}
              - {section: From table to design, contents: inputs/*}
              - {section: Compiling, contents: compilation/*}
              - {section: Numerical tools, contents: primitives/*}
              - {section: Matrices, contents: matrices/*}
              - {section: The model that is sampled, contents: model/*}
              - section: The machinery of moves
                contents:
                  - moves/01_move.ipynb
                  - moves/19_fours.ipynb
              - {section: Warm-up and sampling, contents: sampling/*}
              - {section: Running chains, contents: chains/*}
              - {section: The estimators, contents: estimators/*}
              - {section: Saved models, contents: storage/*}
              - section: Drawing the plots
                contents:
                  - plots/01_axes.ipynb
                  - plots/02_predictors.ipynb
                  - plots/03_clusters.ipynb
                  - plots/04_checks.ipynb
                  - plots/05_sizes.ipynb
                  - plots/06_curves.ipynb
              - datasets.ipynb
              - metrics.ipynb
              - demo.ipynb
              - section: Running the studies
                contents:
                  - studies/01_runner.ipynb
                  - studies/02_methods.ipynb
                  - studies/03_simulation.ipynb
                  - studies/08_zellner_siow.ipynb
                  - studies/10_real_data_fits.ipynb
                  - studies/22_scenarios.ipynb
                  - studies/23_oracle.ipynb
                  - studies/24_field_fits.ipynb
                  - studies/27_outcome_fits.ipynb
                  - studies/99_run.ipynb
              - {section: Running the benchmark, contents: benchmarks/*}
              - {section: Building this site, contents: book/*}

"""Work on whole studies and whole tables, spread over an engine's workers.

The *master* is the process that hands out the work and stores its results. The *workers* compute.

| command  | on the master                              | on the workers   | what passes between them   |
|----------|--------------------------------------------|------------------|----------------------------|
| `run`    | `request`, `describe`, `run`, `confirm`    | `screening_task` | `screening_inputs`         |
| `verify` | `verify`, `proof_pieces`                   | `verifying_task` | `check`, pieces of a proof |

`audit` compares a table with its study. `verify` uses it, and so does `older_results`, when a run or a merge meets the
results of an earlier release. The modules `merge` and `export` serve the commands of those names.
"""

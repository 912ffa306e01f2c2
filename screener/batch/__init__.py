"""Work on whole studies and whole tables, spread over an engine's workers.

The *master* is the process that hands out the work and stores its results. The *workers* compute.

| command  | on the master                              | on the workers   | what passes between them   |
|----------|--------------------------------------------|------------------|----------------------------|
| `run`    | `request`, `describe`, `run`, `confirm`    | `screening_task` | `screening_inputs`         |
| `verify` | `verify`, `proof_pieces`                   | `verifying_task` | `check`, pieces of a proof |

The modules `merge` and `export` serve the commands of those names, and need no workers.
"""

_target_: diffzag.training.dashboards.Dashboard
project: ${oc.env:WANDB_PROJECT,diffzag}
entity: null
group: null     # default: WANDB_RUN_GROUP, the sweep, or else the experiment
name: null      # default: WANDB_NAME, the settings that vary in the sweep, or else the overrides
tags: []        # default: WANDB_TAGS
offline: false  # true: stay offline even with credentials
timeout: 20     # seconds to wait for the server before going offline

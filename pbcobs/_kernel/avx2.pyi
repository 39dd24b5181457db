from pbcobs._kernel.baseline import *  # noqa: F403

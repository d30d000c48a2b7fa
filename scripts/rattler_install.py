"""Install from conda-forge with py-rattler: `rattler_install.py FOLDER REQUIREMENT...`.

Without arguments it prints the channel's address. CONDA_CHANNEL_ALIAS names a mirror, as for conda.
"""

import asyncio
import os
import sys

import rattler

alias = os.environ.get("CONDA_CHANNEL_ALIAS")
channel = rattler.Channel("conda-forge", rattler.ChannelConfig(alias) if alias else None)


async def install(folder: str, *requirements: str) -> None:
    system = rattler.VirtualPackage.detect()
    specs = [rattler.MatchSpec(text, strict=False) for text in requirements]  # as conda reads them
    records = await rattler.solve([channel], specs, virtual_packages=system)
    await rattler.install(records, folder, execute_link_scripts=True, show_progress=False)


if sys.argv[1:]:
    asyncio.run(install(*sys.argv[1:]))
else:
    print(channel.base_url, flush=True)
os._exit(0)  # py-rattler's threads can crash an interpreter that is shutting down

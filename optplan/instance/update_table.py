"""The `[update]` table."""

from __future__ import annotations

from optplan.instance.fields import Section


class UpdateTable(Section):
    pass

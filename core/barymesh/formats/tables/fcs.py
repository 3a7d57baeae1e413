"""The Flow Cytometry Standard, read with FlowIO: one row for each event."""

import re
from collections import Counter
from pathlib import Path

from barymesh.errors import InputError
from barymesh.formats.files import reading, require
from barymesh.formats.tables.cells import name_key
from barymesh.formats.tables.sizes import check_shape
from barymesh.formats.tables.table import Table
from barymesh.formats.tables.typed_columns import table_of

MAGIC = re.compile(rb"FCS\d\.\d {4}")

_KIND = "an FCS file"
_BOOKKEEPING = {"time", "hdr-t", "event#", "eventnumber", "eventlength", "celllength", "filenumber"}


def read_fcs(path: Path) -> Table:
    """Values are on a linear scale, and are neither compensated nor transformed.

    A column is named for its marker ($PnS), or for its channel ($PnN) if the marker is blank or
    repeated. Sites may measure one marker on different channels, so the marker is the safer name.
    """
    require("flowio", "fcs", path, _KIND)
    import flowio

    with reading(path, _KIND), path.open("rb") as stream:
        try:
            data = flowio.FlowData(stream)
        except flowio.exceptions.MultipleDataSetsError:
            raise InputError(
                f"{path.name} holds several data sets. Export the one that you need as its own FCS "
                "file."
            ) from None
        check_shape(path.name, data.event_count, data.channel_count)
        events = data.as_array(preprocess=True)
    channels = [name.strip() for name in data.pnn_labels]
    markers = [name.strip() for name in data.pns_labels]
    uses = Counter([*markers, *channels])
    names = [
        marker if marker and uses[marker] == 1 else channel
        for marker, channel in zip(markers, channels, strict=True)
    ]
    bookkeeping = set(map(name_key, _BOOKKEEPING))
    return table_of(
        path,
        names,
        list(events.T),
        line_word="event",
        other_names=tuple(channels),
        bookkeeping=frozenset(
            name
            for name, channel in zip(names, channels, strict=True)
            if name_key(channel) in bookkeeping
        ),
    )

"""What the writer and the reader of a result file agree on."""

FORMAT_VERSION = 2


def spectrum_path(group: str, process: str, method: str, component: str) -> str:
    return "/".join([group, process, method.replace("'", "prime"), component])

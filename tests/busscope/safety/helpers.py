from pathlib import Path

# An IOC-002 module answers a request for its status.
OTHER_LOG = "(1741079700.030100) can0 1FD3FFFF#R\n(1741079700.031200) can0 1FD3FFFF#28008403F85C2600\n"
LOG = f"{OTHER_LOG}(1741079700.280000) can0 1FD3FFFF#R\n(1741079700.281200) can0 1FD3FFFF#00006810C05D4701\n"


def contents(folder="."):
    paths = sorted(Path(folder).rglob("*"))
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths if path.is_file()}

"""What the text of a .m file says of its function: its signature, and how it sets defaults."""

import re
from dataclasses import dataclass

_STRING = r""" "(?:[^"\\\n]|\\.)*" | (?<![\w)\]}.']) '(?:[^'\n]|'')*' """  # and no transpose
_STRING_OR_COMMENT = re.compile(rf"({_STRING}) | [%\#].* | \.\.\..*\n", re.VERBOSE)
_SIGNATURE = re.compile(r"^\s*function\b([^(\n]*)=[^(\n]*\(([^)]*)\)", re.MULTILINE)
_NEXT_FUNCTION = re.compile(r"^\s*function\b", re.MULTILINE)
_CONSTANT = (
    r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|true|false|[Ii]nf|\[\]|struct\(\)|'\w*'|\"\w*\""
)


def code_of(source: bytes) -> str:
    """The text of a .m file without its comments, and with continued lines joined."""
    lines = []
    depth = 0  # of block comments, which nest
    for line in source.removeprefix(b"\xef\xbb\xbf").splitlines():
        if line.strip() in (b"%{", b"#{"):
            depth += 1
        elif depth and line.strip() in (b"%}", b"#}"):
            depth -= 1
        elif not depth:
            lines.append(line.decode("latin-1") + "\n")
    return _STRING_OR_COMMENT.sub(lambda found: found[1] or " ", "".join(lines))


@dataclass(frozen=True)
class Definition:
    """The first function of a .m file."""

    results: list[str]
    parameters: list[str]
    body: str

    @classmethod
    def parse(cls, source: bytes) -> "Definition | None":
        """None if the file defines no function that takes arguments and has a result."""
        code = code_of(source)
        signature = _SIGNATURE.search(code)
        if signature is None:
            return None
        return cls(
            results=re.findall(r"\w+", signature[1]),
            parameters=re.findall(r"(?:^|,)\s*([\w~]+)", signature[2]),
            body=_NEXT_FUNCTION.split(code[signature.end() :])[0],
        )

    @property
    def counts_its_arguments(self) -> bool:
        """Whether it can tell that a parameter was left out."""
        return self._has(r"\b(nargin|exist)\b")

    @property
    def takes_varargin_by_position(self) -> bool:
        return self._has(r"=\s*varargin\s*\{\s*1\s*\}")

    def branches_on_absence(self, parameter: str) -> bool:
        """Whether it treats a parameter that is left out otherwise than one that is empty."""
        place = self.parameters.index(parameter) + 1
        tests = (
            rf"nargin\s*(?:<|>=)\s*{place}\b|nargin\s*(?:<=|>|==)\s*{place - 1}\b"
            rf"|exist\s*\(\s*['\"]{parameter}['\"][^)]*\)"
        )
        conditions = re.findall(rf"(?:{tests})[^,;\n]*", self.body)
        return any("isempty" not in condition for condition in conditions)

    def uses(self, parameter: str) -> bool:
        return parameter != "~" and self._has(rf"\b{parameter}\b")

    def tests_for_empty(self, parameter: str) -> bool:
        return self._has(rf"\bisempty\s*\(\s*{parameter}\s*\)")

    def tests_for_fields(self, parameter: str) -> bool:
        return self._has(rf"\b(isfield|fieldnames)\s*\(\s*{parameter}\b")

    def reads_fields(self, parameter: str) -> bool:
        return self.tests_for_fields(parameter) or self._has(rf"(?<![\w.]){parameter}\.[A-Za-z]")

    def constant_default(self, parameter: str) -> str | None:
        """The source of the constant in a line such as `if nargin < 4, tol = 1e-8; end`."""
        place = self.parameters.index(parameter) + 1
        is_absent = (
            rf"nargin\s*<\s*{place}|nargin\s*<=\s*{place - 1}"
            rf"|[~!]\s*exist\s*\(\s*['\"]{parameter}['\"][^)]*\)"
        )
        default = re.search(
            rf"\bif[\s(]*(?:{is_absent})[\s),;]+{parameter}\s*=\s*({_CONSTANT}) *[,;\n]", self.body
        )
        return default[1] if default else None

    def _has(self, pattern: str) -> bool:
        return re.search(pattern, self.body) is not None

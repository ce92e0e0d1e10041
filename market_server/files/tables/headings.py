"""What the heading of a row or a column says that it holds."""

import re

from market_server.files.values import keyword

_WHO = "agent|student|applicant|candidate|participant|person|pupil|rater|resident|respondent|user"
_WHAT = "arm|project|school|college|hospital|course|supervisor|cent(re|er)|topic|firm|company"
_ID = "id|name|surname|username|e ?mail( address)?"
_ORDINALS = (
    *("first", "second", "third", "fourth", "fifth", "sixth"),
    *("seventh", "eighth", "ninth", "tenth", "eleventh", "twelfth"),
)
_NTH = rf"\d+(?:st|nd|rd|th)|{'|'.join(_ORDINALS)}"
_CHOICE = "choice|preference|pref|pick|wish|priority|rank"


def words(heading: str) -> str:
    """ "StudentID:" is `student id`, and "Choice#2" is `choice 2`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[^\W\d])(?=\d)", " ", heading)
    return " ".join(re.findall(r"[^\W_]+", keyword(spaced)))


def is_seats(heading: str) -> bool:
    before = rf"(max|maximum|total|available|upper|(number|no|num)( of)?|{_WHAT}) "
    seats = "capacity|capacities|seats|quota|places|slots|spots|vacancies"
    return _is(rf"({before})?({seats})( available| max)?|max(imum)? ({_WHO})s", heading)


def is_id(heading: str) -> bool:
    """Whether it is surely over names or ids, and so is no arm."""
    return _is(
        rf"((full|first|last|your|{_WHO}) ?)?({_ID})|({_WHO})( (no|nr|number))?|id number", heading
    )


def may_head_names(heading: str) -> bool:
    """Whether it would do for the corner of a table."""
    names = rf"\b({_WHO}|{_WHAT}|{_ID})s?\b"
    return is_counter(heading) or is_id(heading) or _is(rf"\D*{names}\D*", heading)


def names_side(heading: str, side: str) -> bool:
    """Whether it speaks of that side, "agent" or "arm", or of a name with no side."""
    return _has(_WHO if side == "agent" else _WHAT, heading) or _is(
        rf"((full|your) )?({_ID})", heading
    )


def is_counter(heading: str) -> bool:
    """Whether it is over the row numbers that pandas, R or a spreadsheet adds."""
    return _is(r"|unnamed \d+|index|row|no|nr", heading)


def is_remark(heading: str) -> bool:
    times = "time ?stamp|date|(start|completion|last modified) time|submitted( at| on)?"
    return _is(rf"(\w+ )?(remark|comment|note)s?|{times}", heading)


def is_trait(heading: str) -> bool:
    """Whether it is likelier over a fact about each agent than over an arm's scores."""
    return _has("c?gpa|grade point", heading) or _is(
        r"(\w+ )?(age|grades?|marks?|credits|ects|score|phone)|year( of \w+)?|semester", heading
    )


def is_rank(heading: str) -> bool:
    return _has(r"\w*rank(s|ed|ing|ings)?", heading) and not _has(
        "score|rating|points|frank", heading
    )


def choice_number(heading: str) -> int | None:
    """2 for "Choice 2", "2nd" and "Which project is your second preference?"."""
    found = re.search(
        rf"\b(?:{_CHOICE})(?: no| number)? (\d+)\b|\b({_NTH}|\d+) (?:\w+ )?(?:{_CHOICE})\b"
        rf"|^({_NTH})(?: option| project)?$",
        words(heading),
    )
    if not found or _has("why|reasons?|comments?|explain|motivation|justification", heading):
        return None
    nth = found[1] or found[2] or found[3]
    return _ORDINALS.index(nth) + 1 if nth in _ORDINALS else int(nth.rstrip("stndrh")[:9])


def is_choices(heading: str) -> bool:
    """Whether it may be over a whole list in each cell."""
    return _has(rf"({_CHOICE}|ranking|order)s?", heading)


def _is(pattern: str, heading: str) -> bool:
    return bool(re.fullmatch(pattern, words(heading)))


def _has(pattern: str, heading: str) -> bool:
    return bool(re.search(rf"\b({pattern})\b", words(heading)))

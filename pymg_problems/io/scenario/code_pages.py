"""Tell the code page of a few words by whether any language would spell them so.

Statistical detectors need sentences, and a scenario may hold one accented letter.
"""

import codecs
import re
import warnings

from pymg_problems.io.files import is_unicode

_WESTERN_PAGE = "cp1252"
# For each language, its own letters and then the plain ones that it lacks.
_WESTERN = (
    "áéíóúüñ/",  # Spanish
    "àçéèíïóòúü/kw",  # Catalan
    "áàâãçéêíóôõú/",  # Portuguese
    "àâçéèêëîïôùûüÿœ/",  # French
    "àèéìòù/",  # Italian
    "äöüßéëï/",  # German and Dutch
    "åæøéü/",  # Danish and Norwegian
    "åäöé/",  # Swedish and Finnish
    "áðéíóúýþæöø/cqwz",  # Icelandic and Faroese
    "äöõüšž/cqwxy",  # Estonian
)
_POLISH = "ąćęłńóśźż/qvx"
_CENTRAL = (
    _POLISH,
    "áčďéěíňóřšťúůýž/qw",  # Czech
    "áäčďéíĺľňóôŕšťúýž/qw",  # Slovak
    "áéíóöőúüű/qw",  # Hungarian
    "čćđšž/qwxy",  # Croatian and Slovene
    "ăâîşţ/qwy",  # Romanian
    "äöüßçë/",  # German and Albanian
)
_LANGUAGES = {
    _WESTERN_PAGE: _WESTERN,
    "cp1250": _CENTRAL,
    "iso-8859-2": _CENTRAL,
    "cp1254": ("âçğıöşü/qwx",),
    "cp1257": ("āčēģīķļņšūž/qwxy", "ąčęėįšųūž/qwx", "äöõüšž/cqwxy"),
}
_V = "aeiouyàáâãäåæèéêëìíîïòóôõöøùúûüýÿœāăąēėęěīįıőūůűų"  # noqa: RUF001
_ODD_SPELLINGS = re.compile(
    "|".join(
        [
            rf"^[^{_V}rlŕĺ]+$",
            # Western letters, where other pages have a consonant or another vowel.
            rf"ñ(?![{_V}])|[^{_V}]ñ|ã(?![oeis]|$)|^ã|aá|[ìù](?!$)|^ð|[^{_V}rgf]ð|.þ(?![{_V}rjv])",
            rf"[èêæå][aoui]|[aeou][èæ]$|iæ|iø$|ø[aou]|[{_V}]ø[{_V}]|[^{_V}]ï|^ï|.à.[{_V}]",
            # Central European ones.
            rf"[ńś][{_V}]|[^{_V}]ń|ă[aeo]|[ąę][{_V}rqxn]|ęl|^[ąęěůň]|[^bdfmnptv]ě|ď[dlnrs]",
            rf"[^{_V}rljnv][čšžć](?![{_V}]|[tkn][{_V}])|[^{_V}rd]ź",
            r".č[bdfgpqrz]|nčv|ičvr|ć[bdfghlprstvz]",
            rf"[^{_V}bdfhkmptvz]ř|[^{_V}]ř(?![{_V}bv]|$)|ř[rlyø]|^řs|[^{_V}][ňņ]$",
            rf"(^|[{_V}])[ĺŕ]|ĺ(?![bpžčk])|ŕ([{_V}]|$)|ő[aeo]|đ$",
            # Baltic ones.
            rf"(?<!š)ķ(?![eiēīu])|ģ(?![eiēī])|.į|į(?![mskt]|re|va)|ų.|^ų|[āē][{_V}]",
        ]
    )
)
_WORD = re.compile(r"[^\W\d_ªºµ²³¹¼½¾ˇ]+")
_CURRENCIES = {"Kč", "zł"}
_LONE_WORDS = {"à", "é", "è", "å", "ærø", "Ærø"}
# Signs where people write them. Other pages have letters in their place.
_SIGNS = re.compile(
    "|".join(
        [
            r"€|[\xa0\u2013\u2014…\xd7®™©§•»”“](?![a-z{|@^`~])",
            r"\xa0(?<![A-Za-z]\xa0)|(?<=l)·(?=l)",
            r"(?<!\w)[«„“\u2018¿¡·µ]|(?<![^\W\d])[£¥¢±½¼¾](?![^\W\d])|\xd7(?<=\d\xd7)",
            r"\u2019(?!\w)|(?<=\w{3})\u2019(?=s\b)|(?<=\b[A-Za-z])\u2019",
            r"(?<=[m\d])[²³](?![^\W\d])|(?<=[\dNn.])[°ºª]|[°º](?=[CF]?\b)(?<![^\W\d][°º])|°(?!\w)",
        ]
    )
)
# What two-byte code pages look like.
_PAIRS = re.compile(
    r"[^\w\x00-\x7f\xa0€]{2}|[¼½¾\u2018][^\x00-\x7f]"
    r"|(?<![^ \"'])[^\w\x00-\x7f\xa0€][^\x00-\x7f]+[\"']"
)
# Words for dates, times and energy, one of which nearly every table has in its headings.
_HEADING_WORDS = {
    "cp932": "日付|日時|時刻|時間|年月日|電力|使用量|発電|実績|価格|気温",
    "gb18030": "日期|时间|时刻|电量|功率|负荷|电价|温度",
    "cp950": "日期|時間|電量|用電|功率|溫度",
    "cp949": "날짜|일자|일시|시간|시각|사용량|전력|발전|기온",
    "cp1251": "дата|врем|час|потреб|спожив|мощн|потужн|квт|мвт|цена|ціна",
    "cp1253": "ημερομην|ώρα|ωρα|καταν|ισχύ|ενέργ|τιμή",
    "cp1255": "תאריך|שעה|צריכה",
    "cp1256": "تاريخ|وقت|استهلاك",
    "cp874": "วันที่|เวลา",
}


def _has_letters_of(word: str, languages: tuple[str, ...]) -> bool:
    lower = word.replace("İ", "i").lower()
    if not re.search("[a-z]", lower):  # Other scripts make whole words of such bytes.
        return languages is _WESTERN and word in _LONE_WORDS
    for at, letter in enumerate(word[1:], 1):
        if letter.isupper() and not letter.isascii() and not word[at - 1 : at + 2].isupper():
            return False
    own = {letter for letter in lower if not letter.isascii()}
    return any(
        own <= set(letters) and not set(lower) & set(lacking)
        for letters, lacking in (language.split("/") for language in languages)
    )


def _words(text: str) -> set[str]:
    return {word for word in _WORD.findall(text) if not word.isascii()}


def _is_possible(text: str, page: str) -> bool:
    return (
        _WORD.sub("", _SIGNS.sub("", text)).isascii()
        and not _PAIRS.search(text)
        and all(_has_letters_of(word, _LANGUAGES[page]) for word in _words(text))
    )


def likely_pages(content: bytes) -> list[str]:
    """A code page for each text that the bytes may well be. Only a lone one is to be trusted."""
    texts = {page: content.decode(page, "replace") for page in _LANGUAGES}
    possible = [page for page, text in texts.items() if _is_possible(text, page)]
    likely = [
        page
        for page in possible
        if not any(
            _ODD_SPELLINGS.search(word.lower()) for word in _words(texts[page]) - _CURRENCIES
        )
    ]
    # By far the most files are Western, so an odd spelling alone never rules that out.
    if _WESTERN_PAGE in possible and (likely or len(set(texts.values())) == 1):
        likely.insert(0, _WESTERN_PAGE)
    elif not any(len(word) > 4 or re.search("[a-z]", word) for word in _words(texts["cp1250"])):
        return []  # Too little to go by.
    first_pages: dict[str, str] = {}
    for page in likely:
        first_pages.setdefault(texts[page], page)
    return list(first_pages.values())


def table_page(content: bytes) -> str | None:
    """The code page of a table that is neither Unicode nor Western, if its words tell it."""
    if content.isascii() or content.startswith(codecs.BOM_UTF8) or is_unicode(content):
        return None
    lines = [line[:400] for line in content[:100_000].splitlines() if not line.isascii()]
    sample = b"\n".join(list(dict.fromkeys(lines))[:20])
    scores = {
        page: len(re.findall(words, sample.decode(page, "ignore"), re.I))
        for page, words in _HEADING_WORDS.items()
    }
    pages = [max(scores, key=scores.__getitem__)] if any(scores.values()) else likely_pages(sample)
    is_garbled = re.search(rb"[\x80-\xff]{4}", sample)
    if not sample or _WESTERN_PAGE in pages or not (pages or is_garbled):
        return None
    page = pages[0] if pages else None
    try:
        content.decode(page or "latin-1")
    except UnicodeError:
        page = None
    shown = lines[0].decode(page or _WESTERN_PAGE, "replace")[:60]
    warnings.warn(
        f"it is not in UTF-8, and was taken to be in {page or _WESTERN_PAGE}, in which it has "
        f'"{shown}". If that is misspelt, set encoding, such as "cp1250", "cp1251" or "cp932".',
        stacklevel=2,
    )
    return page

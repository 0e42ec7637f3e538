//! What a spreadsheet shows, and saves in a CSV, for a formula that has failed.

/// Excel's and Google Sheets', and then the same in German, French, Spanish, Italian, Portuguese, Dutch and Russian.
const ERROR_VALUES: &str = "#N/A #DIV/0! #NAME? #NULL! #NUM! #REF! #VALUE! #SPILL! #CALC! #FIELD! #BLOCKED! #CONNECT! \
    #BUSY! #UNKNOWN! #GETTING_DATA #PYTHON! #EXTERNAL! #TIMEOUT! #ERROR! \
    #NV #WERT! #BEZUG! #ZAHL! #ÜBERLAUF! #NOM? #VALEUR! #NOMBRE! #NUL! \
    #N/D #¡VALOR! #¡REF! #¡DIV/0! #¿NOMBRE? #¡NUM! #¡NULO! #VALORE! #RIF! #NOME? #VALOR! #NÚM! #NULO! \
    #N/B #WAARDE! #VERW! #NAAM? #DEEL/0! #GETAL! #LEEG! #Н/Д #ЗНАЧ! #ССЫЛКА! #ИМЯ? #ДЕЛ/0! #ЧИСЛО! #ПУСТО!";

pub fn is_error_value(text: &str) -> bool {
    match text.as_bytes() {
        [b'#', ..] => ERROR_VALUES.split(' ').any(|error| error == text),
        // LibreOffice's own, from `Err:501` on.
        [b'E', b'r', b'r', b':', b'5', b'0'..=b'4', b'0'..=b'9'] => true,
        _ => false,
    }
}

use super::*;

#[test]
fn every_format_reads_the_same_however_it_was_saved() {
    for text in formats::ALL {
        let marked = format!("\u{feff}{text}");
        let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
        let saved: [Vec<u8>; 10] = [
            format!("```text\n{text}\n```\n").into(),
            marked.clone().into(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(text, u16::to_le_bytes),
            marked.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect(),
            encoding_rs::WINDOWS_1252.encode(text).0.into(),
            text.replace('\n', "\r\n").into(),
            text.replace('\n', "\r").into(),
            format!("\n{}\x1a", text.replace('\n', " \u{a0}\n")).into(),
        ];
        for (way, bytes) in saved.iter().enumerate() {
            assert_eq!(read(bytes), read(text), "way {way} of saving {text}");
        }
    }
}

#[test]
fn a_guessed_code_page_is_named_and_a_declared_one_is_obeyed() {
    let guessed = loaded(encoding_rs::WINDOWS_1251.encode("a b\nМосква Новосибирск").0);
    assert_eq!(guessed.topology.switches[2].label.as_deref(), Some("Москва"));
    assert_says(&guessed.notes.concat(), "line 2 is not UTF-8, so the file was read as windows-1251");
    let xml =
        r#"<?xml version="1.0" encoding="ISO-8859-2"?><graphml><graph><node id="Łódź"/></graph></graphml>"#;
    assert_eq!(read(encoding_rs::ISO_8859_2.encode(xml).0).switches[0].label.as_deref(), Some("Łódź"));
}

#[test]
fn one_stray_byte_does_not_garble_a_utf8_file() {
    let loaded = loaded(["Zürich Genève # ".as_bytes(), b"\x92"].concat());
    assert_eq!(switches(&loaded.topology), ["Zurich", "Geneve"]);
    assert_says(&loaded.notes.concat(), "stray bytes");
}

#[test]
fn what_is_not_text_is_refused_by_name() {
    assert_says(&refusal("f", b"\x1f\x8b\x08\0"), "compressed");
    assert_says(&refusal("f", b"\x7fELF\x02\0\0\0\x01"), "not a text file");
    assert_says(&refusal("f", b"\xff\xfea\0b"), "UTF-16LE");
}

#[test]
fn letter_case_and_stray_spaces_change_nothing() {
    let shouted = read("LINKS = [' H1   S1:2 ']\n[Switches]\ns1 = { KIND = ' Gateware ' }\n[HOSTS]\nh1 = {}");
    assert_eq!(
        shouted,
        read("links = ['h1 s1:2']\n[switches]\ns1 = { kind = 'gateware' }\n[hosts]\nh1 = {}")
    );
    assert_eq!(
        read("GRAPH { a [Function=\" Host \"]; a -- b }"),
        read("graph { a [function=host]; a -- b }")
    );
}

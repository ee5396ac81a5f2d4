use super::*;

const RECORDS: [&[u8]; 3] = [b"first", b"", b"third record"];

fn written() -> (tempfile::TempDir, StateFile) {
    let run_dir = tempfile::tempdir().unwrap();
    let file = Store::open(run_dir.path()).unwrap().file("br0", "test", 1);
    let mut appender = file.replace(|out| out.append(RECORDS[0])).unwrap();
    RECORDS[1..].iter().for_each(|record| appender.append(record).unwrap());
    appender.flush().unwrap();
    (run_dir, file)
}

fn read(file: &StateFile) -> Option<Vec<Vec<u8>>> {
    let mut records = Vec::new();
    let is_whole = file.read(|record| {
        records.push(record.bytes.to_vec());
        Ok(())
    });
    is_whole.then_some(records)
}

fn header_len(bytes: &[u8]) -> usize {
    bytes.iter().position(|&byte| byte == b'\n').unwrap() + 1
}

#[test]
fn a_write_cut_anywhere_leaves_the_records_before_it() {
    let (_run_dir, file) = written();
    let bytes = fs::read(&file.path).unwrap();
    let start = header_len(&bytes);
    for cut in start..=bytes.len() {
        fs::write(&file.path, &bytes[..cut]).unwrap();
        let whole = [17, 29, 53].iter().filter(|&&end| start + end <= cut).count();
        assert_eq!(read(&file).unwrap(), RECORDS[..whole], "cut at {cut}");
    }
}

#[test]
fn any_changed_byte_of_a_record_sets_the_file_aside() {
    let (_run_dir, file) = written();
    let bytes = fs::read(&file.path).unwrap();
    for index in header_len(&bytes)..bytes.len() {
        let mut damaged = bytes.clone();
        damaged[index] ^= 0x40;
        fs::write(&file.path, &damaged).unwrap();
        assert_eq!(read(&file), None, "byte {index}");
        assert_eq!(fs::read(file.path.with_added_extension("damaged")).unwrap(), damaged);
        assert!(!file.path.exists());
    }
}

#[test]
fn another_version_is_set_aside_unread() {
    let (_run_dir, file) = written();
    assert_eq!(read(&StateFile { version: 2, ..file }), None);
}

#[test]
fn a_failed_replacement_keeps_the_old_file() {
    let (_run_dir, file) = written();
    assert!(file.replace(|_| Err(io::Error::other("full"))).is_err());
    assert_eq!(read(&file).unwrap(), RECORDS);
}

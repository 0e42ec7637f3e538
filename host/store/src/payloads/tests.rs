use std::path::Path;

use super::*;
use crate::{Location, Pool, SEGMENT_FOLDER, StoredPayload, copy_database, count_segment_uses};

const LARGE: usize = 100_000;
const OWNED_BY: &str = "state_parts WHERE owner_id = $1";

fn open(folder: &Path) -> Store {
    Store { database: Arc::new(Pool::open(&Location::File(folder.join("db"))).unwrap()) }
}

fn files(folder: &Path) -> usize {
    std::fs::read_dir(folder.join(SEGMENT_FOLDER)).unwrap().count()
}

async fn add(store: &Store, owner: &'static str, payloads: &[Vec<u8>], is_kept: bool) -> Result<()> {
    let staged = store.stage(payloads.to_vec()).await?;
    let write = store.write(move |transaction| {
        for payload in staged {
            let StoredPayload { inline, segment, start, size } = payload.keep(transaction.sql)?;
            let insert =
                format!("INSERT INTO state_parts (owner_id, {}) VALUES ($1, $2, $3, $4, $5)", StoredPayload::COLUMNS);
            transaction.sql.run(&insert, values![owner, inline, segment, start, size])?;
        }
        if is_kept { Ok(()) } else { Err(StoreError::Revoked) }
    });
    write.await
}

async fn delete(store: &Store, owner: &'static str) {
    let write = store.write(move |transaction| {
        count_segment_uses(transaction.sql, OWNED_BY, values![owner], -1)?;
        transaction.sql.run(&format!("DELETE FROM {OWNED_BY}"), values![owner])
    });
    write.await.unwrap()
}

fn rows_of(sql: &dyn Sql, owner: &str) -> Result<Vec<StoredPayload>> {
    sql.all(&format!("SELECT {} FROM {OWNED_BY} ORDER BY seq", StoredPayload::COLUMNS), values![owner])
}

async fn load(store: &Store, owner: &'static str) -> Result<Vec<Vec<u8>>> {
    store
        .read_payloads(|sql, segments| rows_of(sql, owner)?.into_iter().map(|row| segments.load(sql, row)).collect())
        .await
}

#[tokio::test]
async fn only_large_writes_make_a_file_and_it_goes_with_its_rows() {
    let folder = tempfile::tempdir().unwrap();
    let store = open(folder.path());
    let (small, large) = ([vec![1; 100]], [vec![2; 7], vec![3; LARGE], vec![], vec![4; 9]]);
    add(&store, "small", &small, true).await.unwrap();
    assert_eq!(files(folder.path()), 0);
    add(&store, "large", &large, true).await.unwrap();
    store.remove_unused_segments().await.unwrap();
    assert_eq!(files(folder.path()), 1);
    assert_eq!(load(&store, "small").await.unwrap(), small);
    assert!(load(&store, "large").await.unwrap() == large);

    delete(&store, "large").await;
    store.remove_unused_segments().await.unwrap();
    assert_eq!(files(folder.path()), 0);
    assert_eq!(store.read(|sql| sql.one::<i64>("SELECT COUNT(*) FROM segments", &[])).await.unwrap(), 0);
}

#[tokio::test]
async fn a_file_stays_while_a_write_may_count_it_and_goes_after_a_refusal_or_a_crash() {
    let folder = tempfile::tempdir().unwrap();
    let store = open(folder.path());
    add(&store, "kept", &[vec![1; LARGE]], true).await.unwrap();
    add(&store, "refused", &[vec![2; LARGE]], false).await.unwrap_err();
    std::mem::forget(store.stage(vec![vec![3; LARGE]]).await.unwrap());
    assert_eq!(files(folder.path()), 3);
    store.remove_unused_segments().await.unwrap();
    assert_eq!(files(folder.path()), 2);

    store.database.close();
    let store = open(folder.path());
    store.remove_unused_segments().await.unwrap();
    assert_eq!(files(folder.path()), 1);
    assert!(load(&store, "kept").await.unwrap() == [vec![1; LARGE]]);
}

#[tokio::test]
async fn a_read_or_a_backup_that_has_begun_keeps_its_files() {
    let folder = tempfile::tempdir().unwrap();
    let store = open(folder.path());
    add(&store, "old", &[vec![1; LARGE]], true).await.unwrap();
    let Segments::Folder(files_folder) = store.database.segments() else { panic!("SQLite has a folder") };
    let reader = files_folder.reader().await;
    let mut backup = SegmentReader::from_outside(&folder.path().join(SEGMENT_FOLDER)).unwrap();
    let row = store.read(|sql| rows_of(sql, "old")).await.unwrap().remove(0);
    delete(&store, "old").await;

    let removal = tokio::time::timeout(std::time::Duration::from_millis(100), store.remove_unused_segments());
    assert!(removal.await.is_err(), "it waits for the read");
    drop(reader);
    store.remove_unused_segments().await.unwrap();
    assert!(backup.load(&*crate::in_memory().unwrap(), row).unwrap() == vec![1; LARGE]);
    drop(backup);
    store.remove_unused_segments().await.unwrap();
    assert_eq!(files(folder.path()), 0);
}

#[tokio::test]
async fn a_copy_of_the_database_needs_no_files() {
    let [from, to] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let payloads = [vec![1; LARGE], vec![2; 5]];
    add(&open(from.path()), "large", &payloads, true).await.unwrap();
    let [source, target] = [&from, &to].map(|folder| Location::File(folder.path().join("db")));
    copy_database(&source, &from.path().join(SEGMENT_FOLDER), &target).unwrap();
    drop(from);

    assert!(load(&open(to.path()), "large").await.unwrap() == payloads);
}

#[tokio::test]
async fn a_file_that_is_missing_or_cut_short_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let store = open(folder.path());
    add(&store, "large", &[vec![1; LARGE]], true).await.unwrap();
    let path = std::fs::read_dir(folder.path().join(SEGMENT_FOLDER)).unwrap().next().unwrap().unwrap().path();
    for damage in [|path: &Path| std::fs::write(path, [1]), |path: &Path| std::fs::remove_file(path)] {
        damage(&path).unwrap();
        let told = load(&store, "large").await.unwrap_err().to_string();
        assert!(told.starts_with(path.to_str().unwrap()) && told.contains("restore a backup"), "{told}");
    }
}

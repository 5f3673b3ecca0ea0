//! Tests the image journal against I/O errors, kills and power cuts. Also builds the small sample
//! files for the parsers' tests.

use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, Mutex};

use test_support::Dice;

use crate::base::Result;
use crate::disk::image::journal::ImageJournal;
use crate::disk::image::overlay::Overlay;
use crate::disk::image::random_access::RandomAccessFile;
use crate::disk::{Attributes, DiskOpener, HostOpener, RecoveryOutcome, Root, TargetPath};
use crate::testing::machine::{FakeMachine, Fault, StorageState};

const SECTOR_SIZE: usize = 512;
const TABLES: Range<u64> = 0..2048;

/// A change to the image that a power cut may lose.
#[derive(Clone)]
enum UnflushedWrite {
    /// The byte offset of a sector, and its new contents.
    Sector(usize, Vec<u8>),
    Size(usize),
}

/// A simulated image file: its durable bytes, and the writes that are only in the kernel's cache.
#[derive(Clone)]
struct SimulatedImage {
    flushed: Vec<u8>,
    unflushed: Vec<UnflushedWrite>,
}

impl SimulatedImage {
    /// Returns the file's bytes after a power cut. `survives` decides for each unflushed write.
    fn after_power_cut(&self, mut survives: impl FnMut() -> bool) -> Vec<u8> {
        let mut bytes = self.flushed.clone();
        for write in self.unflushed.iter().filter(|_| survives()) {
            match write {
                UnflushedWrite::Size(size) => bytes.resize(*size, 0),
                UnflushedWrite::Sector(offset, sector) => {
                    bytes.resize(bytes.len().max(offset + SECTOR_SIZE), 0);
                    bytes[*offset..offset + SECTOR_SIZE].copy_from_slice(sector);
                }
            }
        }
        bytes
    }

    fn current_bytes(&self) -> Vec<u8> {
        self.after_power_cut(|| true)
    }
}

/// The state of the image and of its journal's folder at one moment.
#[derive(Clone)]
struct Checkpoint {
    image: SimulatedImage,
    folder: StorageState,
}

/// A simulated image, and a fake machine with the folder for its journal.
struct JournalFixture {
    machine: FakeMachine,
    image: Mutex<SimulatedImage>,
    /// The state before each write, resize or flush of the image.
    checkpoints: Mutex<Vec<Checkpoint>>,
    /// The indexes of those calls that fail.
    failing_calls: Range<usize>,
}

impl JournalFixture {
    fn new(
        image: Vec<u8>,
        folder: Option<&StorageState>,
        failing_calls: Range<usize>,
    ) -> Arc<Self> {
        let machine = FakeMachine::default();
        machine.mount(Path::new("/folder"));
        folder.inspect(|folder| machine.restore_storage(folder));
        let image = Mutex::new(SimulatedImage { flushed: image, unflushed: Vec::new() });
        Arc::new(Self { machine, image, checkpoints: Mutex::default(), failing_calls })
    }

    fn journal(&self) -> ImageJournal {
        ImageJournal::beside(self.machine.open(Path::new("/folder")).unwrap().into(), "a.img")
    }

    fn checkpoint(&self) -> Checkpoint {
        Checkpoint {
            image: self.image.lock().unwrap().clone(),
            folder: self.machine.save_storage(),
        }
    }

    fn bytes(&self) -> Vec<u8> {
        self.image.lock().unwrap().current_bytes()
    }

    fn record_and_apply(&self, change: impl FnOnce(&mut SimulatedImage)) -> io::Result<()> {
        let mut checkpoints = self.checkpoints.lock().unwrap();
        checkpoints.push(self.checkpoint());
        if self.failing_calls.contains(&(checkpoints.len() - 1)) {
            return Err(io::ErrorKind::StorageFull.into());
        }
        change(&mut self.image.lock().unwrap());
        Ok(())
    }

    /// Commits a change that alters the tables, existing data and a hole, and extends the file.
    fn commit(self: &Arc<Self>) -> Result<()> {
        let mut overlay = Overlay::new(self.clone(), &std::env::temp_dir())?;
        for (sector, count) in [(1, 2), (6, 3), (13, 2), (20, 1), (23, 1)] {
            overlay.write(
                (sector * SECTOR_SIZE) as u64,
                &vec![sector as u8 + 100; count * SECTOR_SIZE],
            )?;
        }
        self.journal().commit(&mut overlay, vec![TABLES])
    }

    fn recover(self: &Arc<Self>) -> RecoveryOutcome {
        self.journal().recover(self.clone()).unwrap()
    }

    /// Returns every checkpoint so far, followed by the current state.
    fn all_checkpoints(&self) -> Vec<Checkpoint> {
        [self.checkpoints.lock().unwrap().clone(), vec![self.checkpoint()]].concat()
    }
}

impl RandomAccessFile for JournalFixture {
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let mut bytes = self.bytes();
        bytes.resize(bytes.len().max(offset as usize + buffer.len()), 0);
        buffer.copy_from_slice(&bytes[offset as usize..][..buffer.len()]);
        Ok(())
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        bytes.chunks(SECTOR_SIZE).zip((offset as usize..).step_by(SECTOR_SIZE)).try_for_each(
            |(sector, offset)| {
                self.record_and_apply(|image| {
                    image.unflushed.push(UnflushedWrite::Sector(offset, sector.to_vec()))
                })
            },
        )
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.bytes().len() as u64)
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        self.record_and_apply(|image| image.unflushed.push(UnflushedWrite::Size(size as usize)))
    }

    fn sync(&self) -> io::Result<()> {
        self.record_and_apply(|image| {
            *image = SimulatedImage { flushed: image.current_bytes(), unflushed: Vec::new() }
        })
    }
}

fn old_image() -> Vec<u8> {
    (0..16 * SECTOR_SIZE)
        .map(|offset| if offset < 10 * SECTOR_SIZE { (offset / SECTOR_SIZE + 1) as u8 } else { 0 })
        .collect()
}

fn committed_fixture() -> Arc<JournalFixture> {
    let fixture = JournalFixture::new(old_image(), None, 0..0);
    fixture.commit().unwrap();
    fixture
}

/// Returns states that the next run may find after a crash at `checkpoint`: one for each of
/// `power_cuts` random power cuts, and one for a killed process.
fn crash_states(
    checkpoint: &Checkpoint,
    power_cuts: usize,
    dice: &mut Dice,
) -> Vec<Arc<JournalFixture>> {
    let killed = JournalFixture::new(Vec::new(), Some(&checkpoint.folder), 0..0);
    killed.image.lock().unwrap().clone_from(&checkpoint.image);
    let cut = |_| {
        let bytes = checkpoint.image.after_power_cut(|| dice.one_in(2));
        let fixture = JournalFixture::new(bytes, Some(&checkpoint.folder), 0..0);
        fixture.machine.cut_power(|_| dice.one_in(2));
        fixture
    };
    (0..power_cuts).map(cut).chain([killed]).collect()
}

#[test]
fn a_crash_during_commit_or_recovery_leaves_the_old_or_the_new_image() {
    let finished = committed_fixture();
    let mut dice = Dice::new("cuts");
    let mut outcomes = Vec::new();
    let old = old_image();
    let new = finished.bytes();
    for checkpoint in finished.all_checkpoints() {
        for fixture in crash_states(&checkpoint, 30, &mut dice) {
            outcomes.push(fixture.recover());
            let recovered = fixture.bytes();
            assert!(recovered == old || recovered == new, "{:?}", outcomes.last());
            assert_eq!(fixture.machine.files(Path::new("/folder")).len(), 0);
            for crashed_again in fixture
                .all_checkpoints()
                .iter()
                .flat_map(|checkpoint| crash_states(checkpoint, 2, &mut dice))
            {
                assert!(!matches!(crashed_again.recover(), RecoveryOutcome::Outdated(_)));
                assert!(crashed_again.bytes() == old || crashed_again.bytes() == new);
            }
        }
    }
    for outcome in
        [RecoveryOutcome::Untouched, RecoveryOutcome::RolledBack, RecoveryOutcome::Finished]
    {
        assert!(outcomes.contains(&outcome), "{outcome:?}");
    }
    for fixture in crash_states(&finished.checkpoint(), 10, &mut dice) {
        fixture.recover();
        assert!(fixture.bytes() == new, "it was reported done, and did not last");
    }
}

#[test]
fn a_write_that_fails_is_rolled_back_at_once_or_by_the_next_run() {
    let writes = committed_fixture().checkpoints.lock().unwrap().len();
    let new = committed_fixture().bytes();
    for call in 0..writes {
        let fails_once = JournalFixture::new(old_image(), None, call..call + 1);
        assert_eq!(fails_once.commit().unwrap_err().hint.unwrap(), "the image was not changed");
        assert!(
            fails_once.bytes() == old_image() && !fails_once.journal().exists().unwrap(),
            "{call}"
        );

        let keeps_failing = JournalFixture::new(old_image(), None, call..usize::MAX);
        assert!(
            keeps_failing.commit().unwrap_err().hint.unwrap().contains("the next time it runs")
        );
        let next = JournalFixture::new(
            keeps_failing.bytes(),
            Some(&keeps_failing.machine.save_storage()),
            0..0,
        );
        next.recover();
        assert!(next.bytes() == old_image() || next.bytes() == new, "{call}");
    }
}

#[test]
fn a_failure_to_write_the_journal_leaves_the_image_unchanged() {
    let trial = JournalFixture::new(old_image(), None, 0..0);
    let (_, calls) = trial.machine.run_with_fault(None, || trial.commit());
    let faults = [Fault::Error(io::ErrorKind::StorageFull), Fault::Crash];
    for (call, fault) in (0..calls.len()).flat_map(|call| faults.map(|fault| (call, fault))) {
        let fixture = JournalFixture::new(old_image(), None, 0..0);
        let (result, _) = fixture.machine.run_with_fault(Some((call, fault)), || fixture.commit());
        let expected = if result.is_ok() { trial.bytes() } else { old_image() };
        for next in crash_states(&fixture.checkpoint(), 8, &mut Dice::new(call)) {
            next.recover();
            assert!(
                next.bytes() == expected && !next.journal().exists().unwrap(),
                "{call} {fault:?}"
            );
        }
    }
}

#[test]
fn a_journal_is_not_applied_to_an_image_that_was_used_or_replaced() {
    // Another program changes: a table that the commit leaves alone, a table that it alters, data
    // that it alters, the file's length, or the whole file.
    let modifications: [fn(&mut Vec<u8>); 5] = [
        |image| image[3 * SECTOR_SIZE] ^= 1,
        |image| image[SECTOR_SIZE] ^= 1,
        |image| image[7 * SECTOR_SIZE] ^= 1,
        |image| image.resize(40 * SECTOR_SIZE, 0),
        |image| *image = vec![9; 16 * SECTOR_SIZE],
    ];
    let checkpoints = committed_fixture().checkpoints.lock().unwrap().clone();
    // Skip the last checkpoint, at which the commit is complete except for its final flush.
    for Checkpoint { image, folder } in &checkpoints[..checkpoints.len() - 1] {
        for modify in modifications {
            let mut modified = image.current_bytes();
            modify(&mut modified);
            let fixture = JournalFixture::new(modified.clone(), Some(folder), 0..0);
            assert_eq!(
                fixture.recover(),
                RecoveryOutcome::Outdated("/folder/a.img.pawl-journal.unused".into())
            );
            assert!(fixture.bytes() == modified && !fixture.journal().exists().unwrap());
        }
    }
}

/// Returns the bytes of a complete journal.
pub fn sample_journal() -> Vec<u8> {
    let fixture = JournalFixture::new(old_image(), None, 0..usize::MAX);
    fixture.commit().unwrap_err();
    fixture.machine.files(Path::new("/folder")).remove("a.img.pawl-journal").unwrap().1
}

fn put_bytes(bytes: &mut [u8], offset: usize, field: &[u8]) {
    bytes[offset..offset + field.len()].copy_from_slice(field);
}

/// Returns a dynamic VHD with a few files in a logical partition. Its blocks are only 1 KB, so that
/// most of its bytes matter to the parsers.
pub fn small_dynamic_vhd() -> Vec<u8> {
    let mut disk = vec![0; 4 * SECTOR_SIZE];
    for (table, entry) in [(0, [0x05, 1, 63]), (1, [0x01, 1, 62])] {
        let [kind, start, length] = entry;
        put_bytes(&mut disk, table * SECTOR_SIZE + 450, &[kind, 0, 0, 0, start, 0, 0, 0, length]);
        put_bytes(&mut disk, table * SECTOR_SIZE + 510, &[0x55, 0xaa]);
    }
    // The boot sector: 512-byte sectors, 1 per cluster, 1 reserved, 2 FATs of 1 sector each,
    // 16 root entries, and 62 sectors in total.
    put_bytes(&mut disk, 2 * SECTOR_SIZE + 11, &[0, 2, 1, 1, 0, 2, 16, 0, 62, 0, 0xf8, 1, 0]);
    disk.resize(6 * SECTOR_SIZE, 0);
    (3..5).for_each(|fat| put_bytes(&mut disk, fat * SECTOR_SIZE, &[0xf8, 0xff, 0xff]));

    let mut footer = [0; SECTOR_SIZE];
    put_bytes(&mut footer, 0, b"conectix");
    put_bytes(&mut footer, 16, &512u64.to_be_bytes());
    put_bytes(&mut footer, 48, &(64 * SECTOR_SIZE as u64).to_be_bytes());
    put_bytes(&mut footer, 60, &3u32.to_be_bytes());
    let byte_sum: u32 = footer.iter().map(|&byte| u32::from(byte)).sum();
    put_bytes(&mut footer, 64, &(!byte_sum).to_be_bytes());
    let mut header = [0; 2 * SECTOR_SIZE];
    let mut table = [0xff; SECTOR_SIZE];
    put_bytes(&mut header, 0, b"cxsparse");
    put_bytes(&mut header, 16, &1536u64.to_be_bytes());
    put_bytes(&mut header, 28, &[32u32.to_be_bytes(), 1024u32.to_be_bytes()].concat());
    let byte_sum: u32 = header.iter().map(|&byte| u32::from(byte)).sum();
    put_bytes(&mut header, 36, &(!byte_sum).to_be_bytes());
    (0..3)
        .for_each(|block| put_bytes(&mut table, block * 4, &(4 + 3 * block as u32).to_be_bytes()));
    let blocks: Vec<_> =
        disk.chunks(1024).flat_map(|block| [&[0xff; SECTOR_SIZE], block].concat()).collect();

    let folder = test_support::scratch_folder();
    let file = folder.path().join("a.vhd");
    std::fs::write(&file, [&footer[..], &header, &table, &blocks, &footer].concat()).unwrap();
    let root = Root::from(HostOpener.open(&file).unwrap());
    let root_path = TargetPath::default();
    let _lock = root.lock().unwrap();
    root.make_folder(&root_path.join_unchecked("A")).unwrap();
    for name in ["ONE.TXT", "A/TWO.TXT", "A/A long name"] {
        root.write(&root_path.join_unchecked(name), &Attributes::default(), &[7; 600]).unwrap();
    }
    root.flush_volume(&root_path).unwrap();
    std::fs::read(file).unwrap()
}

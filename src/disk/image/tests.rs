//! An image's journal under every fault and power cut, and small images for the parsers.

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

#[derive(Clone)]
enum UnflushedWrite {
    Sector(usize, Vec<u8>),
    Size(usize),
}

/// An image file, as the drive has it and as the kernel does.
#[derive(Clone)]
struct SimulatedImage {
    flushed: Vec<u8>,
    unflushed: Vec<UnflushedWrite>,
}

impl SimulatedImage {
    fn after_power_cut(&self, mut survives: impl FnMut() -> bool) -> Vec<u8> {
        let mut bytes = self.flushed.clone();
        for write in self.unflushed.iter().filter(|_| survives()) {
            match write {
                UnflushedWrite::Size(size) => bytes.resize(*size, 0),
                UnflushedWrite::Sector(at, sector) => {
                    bytes.resize(bytes.len().max(at + SECTOR_SIZE), 0);
                    bytes[*at..at + SECTOR_SIZE].copy_from_slice(sector);
                }
            }
        }
        bytes
    }

    fn current_bytes(&self) -> Vec<u8> {
        self.after_power_cut(|| true)
    }
}

/// An image, and the folder that its journal is in.
struct JournalFixture {
    machine: FakeMachine,
    image: Mutex<SimulatedImage>,
    /// Both as they were before each write or flush of the image.
    checkpoints: Mutex<Vec<(SimulatedImage, StorageState)>>,
    /// The writes and flushes that fail, by their numbers.
    failing_calls: Range<usize>,
}

impl JournalFixture {
    fn new(image: Vec<u8>, folder: Option<&StorageState>, failing: Range<usize>) -> Arc<Self> {
        let machine = FakeMachine::default();
        machine.mount(Path::new("/folder"));
        folder.inspect(|folder| machine.restore_storage(folder));
        let image = Mutex::new(SimulatedImage { flushed: image, unflushed: Vec::new() });
        Arc::new(Self { machine, image, checkpoints: Mutex::default(), failing_calls: failing })
    }

    fn journal(&self) -> ImageJournal {
        ImageJournal::beside(self.machine.open(Path::new("/folder")).unwrap().into(), "a.img")
    }

    fn checkpoint(&self) -> (SimulatedImage, StorageState) {
        (self.image.lock().unwrap().clone(), self.machine.save_storage())
    }

    fn bytes(&self) -> Vec<u8> {
        self.image.lock().unwrap().current_bytes()
    }

    fn record_and_apply(&self, change: impl FnOnce(&mut SimulatedImage)) -> io::Result<()> {
        let mut moments = self.checkpoints.lock().unwrap();
        moments.push(self.checkpoint());
        if self.failing_calls.contains(&(moments.len() - 1)) {
            return Err(io::ErrorKind::StorageFull.into());
        }
        change(&mut self.image.lock().unwrap());
        Ok(())
    }

    /// Alters the tables, data that is there and a hole, and makes the file longer.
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

    /// Every moment so far, and the present one.
    fn all_checkpoints(&self) -> Vec<(SimulatedImage, StorageState)> {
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
            |(sector, at)| {
                self.record_and_apply(|image| {
                    image.unflushed.push(UnflushedWrite::Sector(at, sector.to_vec()))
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
        .map(|at| if at < 10 * SECTOR_SIZE { (at / SECTOR_SIZE + 1) as u8 } else { 0 })
        .collect()
}

fn committed_fixture() -> Arc<JournalFixture> {
    let rig = JournalFixture::new(old_image(), None, 0..0);
    rig.commit().unwrap();
    rig
}

/// What the next run may find after a kill, or a power cut, at one moment.
fn crash_states(
    moment: &(SimulatedImage, StorageState),
    cuts: usize,
    dice: &mut Dice,
) -> Vec<Arc<JournalFixture>> {
    let killed = JournalFixture::new(Vec::new(), Some(&moment.1), 0..0);
    killed.image.lock().unwrap().clone_from(&moment.0);
    let cut = |_| {
        let rig =
            JournalFixture::new(moment.0.after_power_cut(|| dice.one_in(2)), Some(&moment.1), 0..0);
        rig.machine.cut_power(|_| dice.one_in(2));
        rig
    };
    (0..cuts).map(cut).chain([killed]).collect()
}

#[test]
fn a_kill_or_a_power_cut_at_any_write_leaves_the_old_image_or_the_new_also_in_recovery() {
    let finished = committed_fixture();
    let mut dice = Dice::new("cuts");
    let mut seen = Vec::new();
    let old = old_image();
    let new = finished.bytes();
    for moment in finished.all_checkpoints() {
        for rig in crash_states(&moment, 30, &mut dice) {
            seen.push(rig.recover());
            let settled = rig.bytes();
            assert!(settled == old || settled == new, "{:?}", seen.last());
            assert_eq!(rig.machine.files(Path::new("/folder")).len(), 0);
            for again in
                rig.all_checkpoints().iter().flat_map(|moment| crash_states(moment, 2, &mut dice))
            {
                assert!(!matches!(again.recover(), RecoveryOutcome::Outdated(_)));
                assert!(again.bytes() == old || again.bytes() == new);
            }
        }
    }
    for aftermath in
        [RecoveryOutcome::Untouched, RecoveryOutcome::RolledBack, RecoveryOutcome::Finished]
    {
        assert!(seen.contains(&aftermath), "{aftermath:?}");
    }
    for rig in crash_states(&finished.checkpoint(), 10, &mut dice) {
        rig.recover();
        assert!(rig.bytes() == new, "it was reported done, and did not last");
    }
}

#[test]
fn a_write_that_fails_is_rolled_back_at_once_or_by_the_next_run() {
    let writes = committed_fixture().checkpoints.lock().unwrap().len();
    let new = committed_fixture().bytes();
    for at in 0..writes {
        let once = JournalFixture::new(old_image(), None, at..at + 1);
        assert_eq!(once.commit().unwrap_err().hint.unwrap(), "the image is as it was");
        assert!(once.bytes() == old_image() && !once.journal().exists().unwrap(), "{at}");

        let for_good = JournalFixture::new(old_image(), None, at..usize::MAX);
        assert!(for_good.commit().unwrap_err().hint.unwrap().contains("the next run"));
        let next =
            JournalFixture::new(for_good.bytes(), Some(&for_good.machine.save_storage()), 0..0);
        next.recover();
        assert!(next.bytes() == old_image() || next.bytes() == new, "{at}");
    }
}

#[test]
fn a_journal_that_cannot_be_written_whole_leaves_the_image_alone() {
    let trial = JournalFixture::new(old_image(), None, 0..0);
    let (_, calls) = trial.machine.run_with_fault(None, || trial.commit());
    let faults = [Fault::Error(io::ErrorKind::StorageFull), Fault::Crash];
    for (at, fault) in (0..calls.len()).flat_map(|at| faults.map(|fault| (at, fault))) {
        let rig = JournalFixture::new(old_image(), None, 0..0);
        let (result, _) = rig.machine.run_with_fault(Some((at, fault)), || rig.commit());
        let expected = if result.is_ok() { trial.bytes() } else { old_image() };
        for next in crash_states(&rig.checkpoint(), 8, &mut Dice::new(at)) {
            next.recover();
            assert!(
                next.bytes() == expected && !next.journal().exists().unwrap(),
                "{at} {fault:?}"
            );
        }
    }
}

#[test]
fn a_journal_is_not_applied_to_an_image_that_was_used_or_replaced() {
    // A table that the change leaves alone, one that it alters, its data, and the file's length.
    let uses: [fn(&mut Vec<u8>); 5] = [
        |image| image[3 * SECTOR_SIZE] ^= 1,
        |image| image[SECTOR_SIZE] ^= 1,
        |image| image[7 * SECTOR_SIZE] ^= 1,
        |image| image.resize(40 * SECTOR_SIZE, 0),
        |image| *image = vec![9; 16 * SECTOR_SIZE],
    ];
    let moments = committed_fixture().checkpoints.lock().unwrap().clone();
    // At the last, only the final flush is left.
    for (image, folder) in &moments[..moments.len() - 1] {
        for alter in uses {
            let mut used = image.current_bytes();
            alter(&mut used);
            let rig = JournalFixture::new(used.clone(), Some(folder), 0..0);
            assert_eq!(
                rig.recover(),
                RecoveryOutcome::Outdated("/folder/a.img.pawl-journal.unused".into())
            );
            assert!(rig.bytes() == used && !rig.journal().exists().unwrap());
        }
    }
}

pub fn sample_journal() -> Vec<u8> {
    let rig = JournalFixture::new(old_image(), None, 0..usize::MAX);
    rig.commit().unwrap_err();
    rig.machine.files(Path::new("/folder")).remove("a.img.pawl-journal").unwrap().1
}

fn put_bytes(bytes: &mut [u8], at: usize, field: &[u8]) {
    bytes[at..at + field.len()].copy_from_slice(field);
}

/// A logical partition with a few files, in blocks of 1 KB, so that most of its bytes matter.
pub fn small_dynamic_vhd() -> Vec<u8> {
    let mut disk = vec![0; 4 * SECTOR_SIZE];
    for (table, entry) in [(0, [0x05, 1, 63]), (1, [0x01, 1, 62])] {
        let [kind, start, length] = entry;
        put_bytes(&mut disk, table * SECTOR_SIZE + 450, &[kind, 0, 0, 0, start, 0, 0, 0, length]);
        put_bytes(&mut disk, table * SECTOR_SIZE + 510, &[0x55, 0xaa]);
    }
    // Sectors of 512 bytes, one to a cluster, one reserved, two FATs of one, 16 top entries, 62 in all.
    put_bytes(&mut disk, 2 * SECTOR_SIZE + 11, &[0, 2, 1, 1, 0, 2, 16, 0, 62, 0, 0xf8, 1, 0]);
    disk.resize(6 * SECTOR_SIZE, 0);
    (3..5).for_each(|fat| put_bytes(&mut disk, fat * SECTOR_SIZE, &[0xf8, 0xff, 0xff]));

    let mut footer = [0; SECTOR_SIZE];
    put_bytes(&mut footer, 0, b"conectix");
    put_bytes(&mut footer, 16, &512u64.to_be_bytes());
    put_bytes(&mut footer, 48, &(64 * SECTOR_SIZE as u64).to_be_bytes());
    put_bytes(&mut footer, 60, &3u32.to_be_bytes());
    let sum: u32 = footer.iter().map(|&byte| u32::from(byte)).sum();
    put_bytes(&mut footer, 64, &(!sum).to_be_bytes());
    let mut header = [0; 2 * SECTOR_SIZE];
    let mut table = [0xff; SECTOR_SIZE];
    put_bytes(&mut header, 0, b"cxsparse");
    put_bytes(&mut header, 16, &1536u64.to_be_bytes());
    put_bytes(&mut header, 28, &[32u32.to_be_bytes(), 1024u32.to_be_bytes()].concat());
    (0..3)
        .for_each(|block| put_bytes(&mut table, block * 4, &(4 + 3 * block as u32).to_be_bytes()));
    let blocks: Vec<_> =
        disk.chunks(1024).flat_map(|block| [&[0xff; SECTOR_SIZE], block].concat()).collect();

    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("a.vhd");
    std::fs::write(&file, [&footer[..], &header, &table, &blocks, &footer].concat()).unwrap();
    let root = Root::from(HostOpener.open(&file).unwrap());
    let top = TargetPath::default();
    let _lock = root.lock().unwrap();
    root.make_folder(&top.join_unchecked("A")).unwrap();
    for name in ["ONE.TXT", "A/TWO.TXT", "A/A long name"] {
        root.write(&top.join_unchecked(name), &Attributes::default(), &[7; 600]).unwrap();
    }
    root.flush_volume(&top).unwrap();
    std::fs::read(file).unwrap()
}

//! Reads many contents on the calling thread, while worker threads process them.

use std::io::Read;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, sync_channel};
use std::sync::{Mutex, PoisonError};

use super::content::Content;
use crate::base::{Error, Monitor, Result, join_scoped_thread};

/// Fewer files than this are finished before the threads would have started.
const MIN_PARALLEL_FILES: usize = 100;
/// More threads than this only wait for the file system's locks.
const MAX_THREADS: usize = 4;
/// A batch is sent once it has this many bytes. A larger file is not held in memory at all, and is
/// processed on the reading thread.
const BATCH_BYTES: u64 = 1 << 20;
/// The most files in a batch. Batching keeps neighbouring files on one thread, so that two threads
/// seldom wait for the same folder.
const BATCH_FILES: usize = 128;

/// The bytes of several contents, each with its indices in the caller's list.
type Batch = Vec<(Vec<usize>, Vec<u8>)>;

/// Like [`Content::read_each`], but calls `visit` on several threads. Returns the results of all
/// the calls, in no particular order.
pub(super) fn read_each_parallel<T: Send>(
    contents: &[&Content],
    monitor: &Monitor,
    visit: impl Fn(&[usize], &mut dyn Read) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let mut outputs = Vec::new();
    if contents.len() < MIN_PARALLEL_FILES {
        Content::read_each(contents, monitor, |indices, reader| {
            visit(indices, reader).map(|output| outputs.push(output))
        })?;
        return Ok(outputs);
    }
    let (sender, batches) = sync_channel::<Batch>(MAX_THREADS);
    let has_failed = AtomicBool::new(false);
    let batches = Mutex::new(batches);
    let next_batch = |batches: &Mutex<Receiver<Batch>>| {
        batches.lock().unwrap_or_else(PoisonError::into_inner).recv().ok()
    };
    let worker = || {
        let mut results = Vec::new();
        // After a failure, workers keep draining the channel so that the reader never blocks.
        while let Some(batch) = next_batch(&batches) {
            for (indices, bytes) in &batch {
                if has_failed.load(Ordering::Relaxed) {
                    break;
                }
                results.push(
                    visit(indices, &mut &bytes[..])
                        .inspect_err(|_| has_failed.store(true, Ordering::Relaxed)),
                );
            }
        }
        results
    };
    let (read_result, results) = std::thread::scope(|scope| {
        let threads: Vec<_> = (0..rayon::current_num_threads().min(MAX_THREADS))
            .map(|_| scope.spawn(worker))
            .collect();
        let mut batch = Batch::new();
        let mut batch_bytes = 0;
        let read_result = Content::read_each(contents, monitor, |indices, reader| {
            let size = contents[indices[0]].size();
            if has_failed.load(Ordering::Relaxed) {
                return Err(Error::cancelled());
            } else if size > BATCH_BYTES {
                return visit(indices, reader).map(|output| outputs.push(output));
            }
            let mut bytes = Vec::with_capacity(size as usize);
            monitor.copy(reader, &mut bytes)?;
            batch.push((indices.to_vec(), bytes));
            batch_bytes += size;
            if batch_bytes >= BATCH_BYTES || batch.len() >= BATCH_FILES {
                _ = sender.send(std::mem::take(&mut batch));
                batch_bytes = 0;
            }
            Ok(())
        });
        _ = sender.send(batch);
        drop(sender);
        let results = threads.into_iter().flat_map(join_scoped_thread);
        (read_result, results.collect::<Result<Vec<_>>>())
    });
    // A worker's error comes first, since it makes the reader stop with `Error::cancelled`.
    outputs.extend(results?);
    read_result.map(|()| outputs)
}

//! Serves an empty file system in memory: `other-servers nfsserve|nfs3_server|embednfs ADDRESS:PORT`.

mod memory;

use nfs3_server::memfs::MemFs;
use nfs3_server::tcp::NFSTcp as _;
use nfsserve::tcp::NFSTcp as _;

#[tokio::main(flavor = "current_thread")]
async fn main() -> std::io::Result<()> {
    let words: Vec<String> = std::env::args().skip(1).collect();
    match &words[..] {
        [name, address] if name == "nfsserve" => {
            let listener = nfsserve::tcp::NFSTcpListener::bind(address, memory::Memory::new());
            listener.await?.handle_forever().await
        }
        [name, address] if name == "nfs3_server" => {
            let listener = nfs3_server::tcp::NFSTcpListener::bind(address, MemFs::default());
            listener.await?.handle_forever().await
        }
        [name, address] if name == "embednfs" => {
            embednfs::NfsServer::new(embednfs::MemFs::new()).listen(address).await
        }
        _ => Err(std::io::Error::other(
            "usage: other-servers nfsserve|nfs3_server|embednfs ADDRESS:PORT",
        )),
    }
}

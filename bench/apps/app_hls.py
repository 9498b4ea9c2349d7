"""Live HLS from ffmpeg to ffmpeg, with deploy/examples/hls.yaml. The encoder restarts, and uses the same file names again."""
from rig import backdate, stop, wait_for

PACKAGES = ["ffmpeg", "nginx-light"]
FFMPEG = ["ffmpeg", "-nostdin", "-loglevel", "error"]


def run(rig):
    playlist = rig.write("www/live.m3u8", "")

    def encode(colour):
        before = playlist.stat().st_mtime
        encoder = rig.start("encoder", *FFMPEG, "-re", "-f", "lavfi", "-i", f"color={colour}:size=64x64:rate=10",
                            "-c:v", "libx264", "-tune", "zerolatency", "-g", 10,
                            "-hls_time", 1, "-hls_list_size", 6, playlist)
        wait_for("a playlist", lambda: playlist.stat().st_mtime != before and ".ts" in playlist.read_text())
        return encoder

    def watch(claim, colour):
        """Plays five seconds at each node, which is more than the playlist holds at first."""
        players = [rig.start("player", *FFMPEG, "-y", "-probesize", 2048, "-i", f"http://127.0.0.1:{node}/live.m3u8", "-frames:v", 50,
                             "-s", "1x1", "-pix_fmt", "rgb24", "-f", "rawvideo", f"{node}.rgb") for node in rig.nodes]
        wait_for("the players", lambda: all(player.poll() is not None for player in players))
        seen = []
        for node in rig.nodes:
            pixels = (rig.dir / f"{node}.rgb").read_bytes()
            seen.append(["red" if red > blue else "blue" for red, blue in zip(pixels[::3], pixels[2::3])])
        rig.check(claim, seen == [[colour] * 50] * 3, [f"{frames.count(colour)} of {len(frames)} frames" for frames in seen])

    rig.fleet(rig.nginx(), example="hls.yaml")
    encoder = encode("red")
    watch("players follow the stream", "red")
    stop(encoder)
    encoder = encode("blue")
    watch("after a restart, they see only the new stream", "blue")

    # Viewers keep asking during a long outage, when the files are old enough for a guessed lifetime.
    stop(encoder)
    backdate(rig.dir / "www")
    for path in (rig.dir / "www").iterdir():
        rig.everywhere("/" + path.name, **{"Cache-Control": "no-cache"})
    encode("red")
    watch("after a long outage, they see only the new stream", "red")

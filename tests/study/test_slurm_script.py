"""The manual's script for SLURM, run as it stands on loopback, with stand-ins for what SLURM provides."""

import os
import re
import shutil
import signal
import socket
import ssl
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from distributed import Client, Security
from helpers import EXPONENTIAL_TOML, ROOT, assert_same_replicates, exponential_scenario

import jaxrel
from jaxrel._cli import main

STAND_INS = {
    "hostname": "echo 127.0.0.1",
    "srun": 'shift; exec "$@" --host 127.0.0.1',  # A worker would listen on every interface.
    "dask": f'exec "{sys.executable}" -m dask "$@"',
    "jaxrel": f'exec "{sys.executable}" -m jaxrel "$@"',
}


def free_port():
    for port in range(29000, 30000):
        with socket.socket() as trial:
            try:
                trial.bind(("127.0.0.1", port))
            except OSError:
                continue
            return port


def answers(port, context):
    """Whether the scheduler greets this client, as Dask does first on any connection that it accepts."""
    with socket.create_connection(("127.0.0.1", port), timeout=3) as plain:
        try:
            with context.wrap_socket(plain) if context else plain as connection:
                return bool(connection.recv(1))
        except OSError:
            return False


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("openssl"), reason="It needs Linux and openssl.")
def test_the_script_runs_a_study_and_admits_only_its_own_key(tmp_path, capsys):
    (script,) = re.findall(r"```bash\n(.*?)```", (ROOT / "docs" / "studies.md").read_text("utf-8"), re.DOTALL)
    (tmp_path / "study.toml").write_text(EXPONENTIAL_TOML)
    for name, text in STAND_INS.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    port, key, other = free_port(), str(tmp_path / ".jaxrel-dask.pem"), str(tmp_path / "other.pem")
    slurm = {"SLURM_JOB_ID": str(port - 20000), "SLURM_CPUS_PER_TASK": "1", "SLURM_MEM_PER_CPU": "4096"}
    env = os.environ | slurm | {"HOME": str(tmp_path), "PATH": f"{tmp_path}:{os.environ['PATH']}"}
    with subprocess.Popen(["bash", "-c", script], cwd=tmp_path, env=env, start_new_session=True) as job:
        try:
            assert job.wait(300) == 0
            assert Path(key).stat().st_mode & 0o777 == 0o600
            new = f"openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=dask -keyout {other} -out {other}"
            subprocess.run(new.split(), check=True, capture_output=True)
            own, stranger = (Security(tls_ca_file=key, tls_client_cert=cert) for cert in (key, other))
            anonymous = ssl.create_default_context(cafile=key)
            anonymous.check_hostname, anonymous.verify_flags = False, ssl.VERIFY_DEFAULT
            contexts = [each.get_connection_args("client")["ssl_context"] for each in (own, stranger)]
            with Client(address := f"tls://127.0.0.1:{port}", security=own) as client:
                info = client.scheduler_info()
                ((worker, details),) = info["workers"].items()
                pids = client.run_on_scheduler(os.getpid), client.run(os.getpid)[worker]
            for listener in (address, worker, details["nanny"]):
                assert listener.startswith("tls://127.0.0.1:")
                number = int(listener.rpartition(":")[2])
                assert [answers(number, each) for each in (*contexts, anonymous, None)] == [True, False, False, False]
            assert {each.laddr.ip for pid in pids for each in psutil.Process(pid).net_connections()} == {"127.0.0.1"}
            for pages in (info["services"]["dashboard"], details["services"]["dashboard"]):
                with socket.create_connection(("127.0.0.1", pages)) as connection:
                    connection.sendall(b"GET /health HTTP/1.0\r\n\r\n")
                    assert b" 404 " in connection.recv(100)
            assert main(["study", str(tmp_path / "study.toml"), "--scheduler", address]) == 2
            assert "settings for TLS" in capsys.readouterr().err
        finally:
            os.killpg(job.pid, signal.SIGKILL)
    local = jaxrel.simulate(exponential_scenario(), replications=300)
    assert_same_replicates(jaxrel.load_study(tmp_path / "run.zip"), local)
    assert (tmp_path / "table.tex").exists()
